package consumer_test

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/holdline/holdline/consumer"
)

func TestFirstFrameFollowsTheOptions(t *testing.T) {
	for want, opts := range map[string]consumer.Options{
		`{"type":"SUBSCRIBE"}`: {},
		`{"type":"SUBSCRIBE","topics":["a.*"],"snapshot":true,"clientSessionId":"s"}`: {Topics: []string{"a.*"}, Snapshot: true, Session: "s"},
		resume(0): {After: new(uint64(0)), Snapshot: true},
		`{"type":"RESUME","clientSessionId":"s"}`:                    {Session: "s", ResumeSession: true},
		`{"type":"RESUME","lastSequenceId":7,"clientSessionId":"s"}`: {Session: "s", ResumeSession: true, After: new(uint64(7))},
	} {
		play(t, opts, func(r *rig) { r.equal(r.accept().first, want) })
	}
}

func TestEventsAndGapsArriveOnceAcrossReconnects(t *testing.T) {
	play(t, consumer.Options{}, func(r *rig) {
		p := r.accept()
		p.send(frame("READY", 10))
		p.CloseNow()
		p = r.accept()
		r.equal(p.first, resume(10))
		p.send(frame("READY", 10), `{"type":"FUTURE","sequenceId":99}`,
			`{"type":"EVENT","sequenceId":11,"timestamp":"2026-01-02T14:32:18.441Z","source":"nice","topic":"a","ended":true,"snapshot":true,"data":{"n": 1}}`,
			`{"type":"GAP","sequenceId":13,"source":"genesys","from":"2026-01-02T14:32:18.441Z","to":"2026-01-02T14:32:19.441Z","reason":"stale"}`)
		p.CloseNow()
		p = r.accept()
		r.equal(p.first, resume(13))
		p.send(frame("READY", 13), frame("EVENT", 13), frame("EVENT", 14))
		r.equal(r.ids(), []uint64{11, 13, 14})
		at := time.Date(2026, 1, 2, 14, 32, 18, 441e6, time.UTC)
		r.equal(r.events[:2], []consumer.Event{
			{SequenceID: 11, Source: "nice", Timestamp: at, Topic: "a", Data: json.RawMessage(`{"n": 1}`), Snapshot: true, Ended: true},
			{SequenceID: 13, Source: "genesys", Gap: &consumer.Gap{From: at, To: at.Add(time.Second), Reason: "stale"}},
		})
	})
}

func TestCursorFollowsMarkersButNeverGoesBack(t *testing.T) {
	play(t, consumer.Options{After: new(uint64(0))}, func(r *rig) {
		r.accept().send(frame("READY", 5), frame("EVENT", 6), frame("RESUMED", 9), frame("CHECKPOINT", 6), frame("CHECKPOINT", 20))
		r.equal(r.ids(), []uint64{6})
		r.equal(r.cursors, []uint64{5, 6, 9, 20})
	})
}

func TestSnapshotCutShortIsAskedForAgain(t *testing.T) {
	play(t, consumer.Options{Snapshot: true, Ack: true}, func(r *rig) {
		p := r.accept()
		p.send(frame("READY", 50), frame("EVENT", 7), frame("CHECKPOINT", 50))
		time.Sleep(time.Second)
		p.CloseNow()
		r.equal(len(p.rest()), 0)
		p = r.accept()
		r.equal(p.first, `{"type":"SUBSCRIBE","snapshot":true}`)
		p.send(frame("READY", 60), frame("EVENT", 7), frame("EVENT", 3), frame("RESUMED", 60), frame("EVENT", 61))
		r.equal(r.ids(), []uint64{7, 7, 3, 61})
		r.equal(r.cursors, []uint64{60, 61})
		r.equal(r.connects, []bool{true, true})
		p.CloseNow()
		r.equal(r.accept().first, resume(61))
	})
}

func TestAckWaitsForTheHandlerAndSparesAFailedEvent(t *testing.T) {
	play(t, consumer.Options{Ack: true}, func(r *rig) {
		failure := errors.New("database is down")
		r.onEvent = func(e consumer.Event) error {
			if e.SequenceID == 13 {
				return failure
			}
			if e.SequenceID == 11 {
				time.Sleep(time.Minute)
			}
			return nil
		}
		p := r.accept()
		p.send(frame("READY", 10))
		r.equal(<-p.frames, frame("ACK", 10))
		began := time.Now()
		p.send(frame("EVENT", 11))
		r.equal(<-p.frames, frame("ACK", 11))
		r.equal(time.Since(began), time.Minute)
		p.send(frame("EVENT", 12), frame("EVENT", 13))
		r.equal(<-r.done, failure)
		r.equal(p.rest(), []string{frame("ACK", 12)})
		r.equal(r.cursors, []uint64{10, 11, 12})
	})
}

func TestAcksAreCoalescedAndTheLastIsSentOnCancel(t *testing.T) {
	play(t, consumer.Options{Ack: true}, func(r *rig) {
		p := r.accept()
		p.send(frame("READY", 1))
		for id := 2; id <= 1000; id++ {
			time.Sleep(time.Millisecond)
			p.send(frame("EVENT", id))
		}
		r.equal(len(r.ids()), 999)
		r.cancel()
		r.equal(<-r.done, context.Canceled)
		acks := p.rest()
		r.equal(acks[len(acks)-1], frame("ACK", 1000))
		if len(acks) > 52 {
			r.Errorf("%d ACKs in a second", len(acks))
		}
	})
}

func TestBrokenFrameIsReadAgainNotSkipped(t *testing.T) {
	for _, broken := range []string{``, `{"type":"EVENT","sequenceId":12,"data":{"a":1}`, `{"type":"EVENT"}`} {
		play(t, consumer.Options{}, func(r *rig) {
			r.accept().send(frame("READY", 10), frame("EVENT", 11), broken)
			r.equal(r.accept().first, resume(11))
			r.equal(r.ids(), []uint64{11})
			r.equal(r.causes[0].Error(), "a frame was cut short or is not valid")
		})
	}
}

func TestHandlerKeepsItsData(t *testing.T) {
	play(t, consumer.Options{}, func(r *rig) {
		big := `{"a":"` + strings.Repeat("x", 4<<20-8) + `"}`
		p := r.accept()
		p.send(frame("READY", 0), `{"type":"EVENT","sequenceId":1,"data":{"n":1}}`, `{"type":"EVENT","sequenceId":2,"data":{"n":2}}`,
			`{"type":"EVENT","sequenceId":3,"data":`+big+`}`)
		r.equal(r.ids(), []uint64{1, 2, 3})
		r.equal(string(r.events[0].Data), `{"n":1}`)
		r.equal(string(r.events[2].Data) == big, true)
	})
}
