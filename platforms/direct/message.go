package direct

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"unicode"

	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/fingerprint"
)

// The most of a type that goes into a topic.
const (
	maxTypeBytes    = 128
	maxTypeSegments = 8
)

// message is one frame, with the top-level fields that mean something here.
type message struct {
	data       []byte
	kind       string // its "type", if that is a string
	sequence   []byte // the value of its "sequence"
	sequenceAt int    // where in data that value begins
}

// parseMessage takes valid JSON. Anything but an object has no fields.
func parseMessage(data []byte) message {
	m := message{data: data}
	dec := json.NewDecoder(bytes.NewReader(data))
	if open, _ := dec.Token(); open != json.Delim('{') {
		return m
	}
	var value json.RawMessage
	for dec.More() {
		key, err := dec.Token()
		if err != nil || dec.Decode(&value) != nil {
			break
		}
		switch key {
		case "type":
			_ = json.Unmarshal(value, &m.kind) // a type of another kind is none
		case "sequence":
			end := int(dec.InputOffset())
			m.sequenceAt = end - len(value)
			m.sequence = data[m.sequenceAt:end]
		}
	}
	return m
}

func (m message) event(platform string) platforms.Event {
	topic := platform + "." + topicOf(m.kind)
	// A stream may count for each connection, so two copies can differ in sequence.
	rest := m.data
	if m.sequence != nil {
		rest = slices.Concat(m.data[:m.sequenceAt], m.data[m.sequenceAt+len(m.sequence):])
	}
	return platforms.Event{Topic: topic, Data: m.data, Print: fingerprint.Of(topic, rest, m.sequence)}
}

// topicOf makes a type into segments that a filter can name: none is empty or
// holds a wildcard, a list separator, a space or a control character.
func topicOf(kind string) string {
	if len(kind) > maxTypeBytes {
		kind = strings.ToValidUTF8(kind[:maxTypeBytes], "")
	}
	segments := strings.FieldsFunc(strings.Map(func(c rune) rune {
		if !unicode.IsGraphic(c) || unicode.IsSpace(c) || strings.ContainsRune("*>,", c) {
			return '_'
		}
		return c
	}, strings.TrimSpace(kind)), func(c rune) bool { return c == '.' })
	if len(segments) == 0 {
		return "event"
	}
	return strings.Join(segments[:min(len(segments), maxTypeSegments)], ".")
}
