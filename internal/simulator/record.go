package simulator

import (
	"bytes"
	"time"
)

// Emitted is one event in the simulator's own record.
type Emitted struct {
	// Serial counts a platform's events from 1, without holes.
	Serial uint64 `json:"serial"`
	// Topic is the Genesys topicName, or nice.<feed>.<id>.
	Topic string    `json:"topic"`
	Time  time.Time `json:"time"`
	// Copies is how many identical frames were sent: 1, unless Publish asked for more.
	Copies int `json:"copies"`
}

// record is a ring of the latest events.
type record struct {
	size   int
	serial uint64
	ring   []Emitted
}

func (r *record) add(topic string, now time.Time, copies int) uint64 {
	e := Emitted{Serial: r.serial + 1, Topic: topic, Time: now, Copies: copies}
	if len(r.ring) < r.size {
		r.ring = append(r.ring, e)
	} else {
		r.ring[r.serial%uint64(r.size)] = e
	}
	r.serial++
	return r.serial
}

// Record returns the events that a platform emitted after the given serial
// number, in order, whether or not anyone listened. If the first is not
// after+1, Options.RecordSize was too small. The NICE record holds what its
// direct stream carries; polled rows have no serial number.
func (s *Simulator) Record(p Platform, after uint64) []Emitted {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := &s.vendor(p).record
	after = min(max(after, r.serial-uint64(len(r.ring))), r.serial)
	events := make([]Emitted, 0, r.serial-after)
	for i := after; i < r.serial; i++ {
		events = append(events, r.ring[i%uint64(r.size)])
	}
	return events
}

// The first two members of every eventBody.
const (
	serialKey = `"simSerial":`
	sentKey   = `"simSentNs":`
)

// Serial finds the serial number in an event's frame, or in any message that
// embeds the frame. It parses no JSON and allocates nothing. Heartbeats, polled
// rows and state read by REST have none.
func Serial(frame []byte) (serial uint64, ok bool) { return numberAfter(frame, serialKey) }

// SentAt finds the time at which an event was emitted, as Serial finds its number.
func SentAt(frame []byte) (sent time.Time, ok bool) {
	ns, ok := numberAfter(frame, sentKey)
	return time.Unix(0, int64(ns)), ok
}

func numberAfter(frame []byte, key string) (n uint64, ok bool) {
	_, rest, _ := bytes.Cut(frame, []byte(key))
	for _, c := range rest {
		if c < '0' || c > '9' {
			break
		}
		n, ok = n*10+uint64(c-'0'), true
	}
	return n, ok
}
