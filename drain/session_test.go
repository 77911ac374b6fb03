package drain

import (
	"errors"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/holdline/holdline/internal/wire"
)

func TestASessionResumesOnAnotherPodByItsIDAlone(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	other := podOn(t, p.log, Options{})
	const id = "a name with *, > and ."
	c := p.ready(`{"type":"SUBSCRIBE","topics":["mine"],"clientSessionId":%q}`, id)
	r := p.log.Append(event("mine", `1`), event("other", `2`), event("mine", `3`))
	c.expectRecords(r[0], r[2])
	c.send(`{"type":"ACK","sequenceId":%d}`, r[0].ID)
	c.close()

	if a := other.post(nil, `{"clientSessionId":%q}`, id); len(a.Events) != 1 {
		t.Errorf("POST got %d events, want 1", len(a.Events))
	}
	c = other.open(`{"type":"RESUME","clientSessionId":%q}`, id)
	if f := c.expectID(wire.Ready, r[0].ID); f.ClientSessionID != id {
		t.Errorf("the session is %q", f.ClientSessionID)
	}
	c.expectRecords(r[2])

	// Fields that are given win over the stored ones.
	other.ready(`{"type":"RESUME","clientSessionId":%q,"lastSequenceId":0}`, id).expectRecords(r[0], r[2])
	other.ready(`{"type":"RESUME","clientSessionId":%q,"topics":[]}`, id).expectRecords(r...)
}

func TestAnUnnamedSessionCostsNoWriteUntilItAcknowledgesOrEnds(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	silent := p.open(`{"type":"SUBSCRIBE","topics":["a"]}`)
	ready := silent.expect(wire.Ready)
	acking := p.open(`{"type":"SUBSCRIBE"}`)
	ackingID := acking.expect(wire.Ready).ClientSessionID
	r := fill(p.log, "a", 2, 1)
	silent.expectRecords(r...)
	p.subscribe().close() // It has no filters to remember.
	if keys, err := p.log.Sessions().Keys(t.Context()); !errors.Is(err, jetstream.ErrNoKeysFound) {
		t.Fatalf("stored %v, %v", keys, err)
	}
	silent.close()
	p.dial("?clientSessionId="+ready.ClientSessionID, nil).expectID(wire.Ready, ready.SequenceID)
	later := p.log.Append(event("other", `1`), event("a", `2`))
	p.ready(`{"type":"RESUME","clientSessionId":%q,"lastSequenceId":%d}`, ready.ClientSessionID, r[1].ID).expectRecords(later[1])

	acking.expectRecords(append(r, later...)...)
	acking.ack(r[0].ID)
	p.dial("?clientSessionId="+ackingID, nil).expectID(wire.Ready, r[0].ID)
}

func TestAQueryMakesANewSessionOnlyIfItNamesTopics(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	p.dial("?clientSessionId=s", nil).expectBadRequest("no session is stored")
	p.open(`{"type":"RESUME","clientSessionId":"s","topics":["a"]}`).expectBadRequest("no session is stored")
	p.post(nil, `{"clientSessionId":"s"}`).expect(t, 400, wire.BadRequest)

	first := p.dial("?clientSessionId=s&topics=a", nil)
	first.expect(wire.Ready)
	first.close()
	missed := fill(p.log, "a", 2, 1)
	again := p.dial("?clientSessionId=s&topics=a", nil)
	again.expect(wire.Ready)
	again.expectRecords(missed...)
}

func TestAnAckThatWouldSkipEventsIsNotBelieved(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	c := p.open(`{"type":"SUBSCRIBE","clientSessionId":"s"}`)
	start := c.expect(wire.Ready).SequenceID
	c.send(`{"type":"ACK","sequenceId":%d}`, start+1000)
	c.expectBadRequest("has not been sent")
	p.dial("?clientSessionId=s", nil).expectID(wire.Ready, start)
}

func TestAcknowledgingASnapshotsLastFrameReachesItsPosition(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	r := p.log.Append(event("s.1", `1`), event("s.2", `2`), event("other", `3`))
	c := p.ready(`{"type":"SUBSCRIBE","topics":["s.*"],"snapshot":true,"clientSessionId":"s"}`)
	c.expectRecords(r[:2]...)
	c.expect(wire.Resumed)
	for acked, left := range []int{1, 0} {
		c.ack(r[acked].ID)
		if a := p.post(nil, `{"clientSessionId":"s"}`); len(a.Events) != left {
			t.Fatalf("after ACK %d, %d events are left, want %d", acked, len(a.Events), left)
		}
	}
	p.dial("?clientSessionId=s", nil).expectID(wire.Ready, r[2].ID)
}
