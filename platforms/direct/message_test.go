package direct

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/holdline/holdline/internal/wire"
	"github.com/holdline/holdline/platforms"
)

func eventOf(data string) platforms.Event { return parseMessage([]byte(data)).event("nice") }

func TestTypeBecomesAWellFormedTopic(t *testing.T) {
	for data, want := range map[string]string{
		`{"type":"agent.status"}`:                     "nice.agent.status",
		`{"type":" Größe <b>.*..>, \n\u202e."}`:       "nice.Größe_<b_._._____",
		`{"type":"a` + strings.Repeat("é", 99) + `"}`: "nice.a" + strings.Repeat("é", 63),
		`{"type":"1.2.3.4.5.6.7.8.9"}`:                "nice.1.2.3.4.5.6.7.8",
		`{"type":"..."}`:                              "nice.event",
		`{"type":7,"body":{"type":"inner"}}`:          "nice.event",
		`["type","a"]`:                                "nice.event",
	} {
		if got := eventOf(data); got.Topic != want || string(got.Data) != data {
			t.Errorf("%s: got %q, want %q", data, got.Topic, want)
		}
	}
}

func TestLoosePrintLeavesOutOnlyTheTopLevelSequence(t *testing.T) {
	a := eventOf(`{"sequence" : 9 ,"body":{"sequence":1}}`).Print
	b := eventOf(`{"sequence" : 10 ,"body":{"sequence":1}}`).Print
	c := eventOf(`{"sequence" : 9 ,"body":{"sequence":2}}`).Print
	if a.Loose != b.Loose || a.Exact == b.Exact || a.Loose == c.Loose || a.Exact == c.Exact {
		t.Errorf("got %v, %v and %v", a, b, c)
	}
}

// The messages come 20 s apart; roseAt is the index of the last rise before a failure.
func TestSequenceIsStuckOnlyIfNumbersKeepComingWithoutRising(t *testing.T) {
	const healthy = -1
	for sequences, roseAt := range map[string]int{
		"1 2 2 2 2": 1, "9 1 2 3": 0, "1 - - 1": 0,
		"1 2 2 2 3 3 3": healthy, "1 - - - - 2": healthy, `"1" "1" null {} "1"`: healthy, "0.1 0.2 1e3 1e999": healthy,
		"9007199254740992 9007199254740992 9007199254740992 9007199254740993": healthy,
	} {
		check, start, got := sequenceCheck{staleAfter: 45 * time.Second}, time.Now(), healthy
		for i, sequence := range strings.Fields(sequences) {
			err := check.observe([]byte(strings.Trim(sequence, "-")), start.Add(time.Duration(i)*20*time.Second))
			if f, ok := errors.AsType[*platforms.Failure](err); ok {
				got = int(f.Since.Sub(start) / (20 * time.Second))
			}
		}
		if got != roseAt {
			t.Errorf("%s: got %d, want %d", sequences, got, roseAt)
		}
	}
}

func FuzzAnyMessageIsOneEventOnAWellFormedTopic(f *testing.F) {
	f.Add([]byte(`{"type":"a.b","sequence":12,"x":{"sequence":[1]}}`))
	f.Add([]byte(`{"sequenc\u0065" : 1e999999999 , "type":". *\ud800"}`))
	f.Add([]byte(`null`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if wire.CheckJSON(data) != nil {
			return
		}
		m := parseMessage(data)
		topic := m.event("nice").Topic
		if len(topic) > len("nice.")+maxTypeBytes || !utf8.ValidString(topic) || strings.ContainsAny(topic, "*> \n") || slices.Contains(strings.Split(topic, "."), "") {
			t.Errorf("topic %q", topic)
		}
		var fields map[string]json.RawMessage
		if json.Unmarshal(data, &fields) == nil && string(fields["sequence"]) != string(m.sequence) {
			t.Errorf("sequence %q, want %q", m.sequence, fields["sequence"])
		}
		if err := new(sequenceCheck).observe(m.sequence, time.Now()); err != nil {
			t.Errorf("a first message gave %v", err)
		}
	})
}
