package drain

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/holdline/holdline/internal/wire"
	"github.com/holdline/holdline/test/logtest"
)

func TestAClientThatStaysSilentIsClosed(t *testing.T) {
	c := newPod(t, Options{}).dial("", nil)
	t.Parallel() // Only now, so that the wait passes while other tests run.
	c.expectRefusal(wire.BadRequest, wire.CloseSilent, "10s")
}

func TestABadFrameGetsAnErrorAndDisturbsNobodyElse(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	bystander := p.subscribe()
	for frame, text := range map[string]string{
		`{"type":"PING"}`:                          "first frame must be",
		`{"type":"SUBSCRIBE"`:                      "not valid JSON",
		"{\"type\":\"SUBSCRIBE\",\"x\":\"\xff\"}":  "UTF-8",
		`{"type":"SUBSCRIBE","topics":["users*"]}`: "topics[0]",
		strings.Repeat("[", 200000):                "nested deeper",
	} {
		p.open("%s", frame).expectBadRequest(text)
	}
	p.dial("?lastSequenceId=abc", nil).expectBadRequest("lastSequenceId")
	p.refusedDial("?lastSequenceId=%zz", nil).expect(t, 400, wire.BadRequest)

	c := p.subscribe()
	c.send(`{"type":"SUBSCRIBE"}`)
	c.expectBadRequest("comes once")
	c = p.subscribe()
	must(t, c.ws.Write(t.Context(), websocket.MessageBinary, []byte(`{"type":"PING"}`)))
	c.expectBadRequest("binary")

	bystander.expectRecords(fill(p.log, "a", 1, 1)...)
	p.awaitClosed(reasonBadRequest, 8)
}

func TestOnlySoManyClientsWithoutATokenMayBeSendingLargeFrames(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	large := `{"type":"SUBSCRIBE"` + strings.Repeat(" ", smallFrame) + `}`
	for range maxLargeFirstFrames - 1 {
		p.largeFirstFrames <- struct{}{}
	}
	p.ready("%s", large)
	p.largeFirstFrames <- struct{}{}
	p.open("%s", large).expectRefusal(wire.Unavailable, wire.CloseTryLater, "large first frames")
	p.subscribe()
}

func TestAFrameMayHave256KiBAndNoMore(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	const frame = `{"type":"SEND","id":"1","topic":"client.a","data":"%s"}`
	room := wire.MaxClientFrame - len(frame) + len("%s")
	c := p.ready(`{"type":"SUBSCRIBE","topics":["none"]}`)
	c.send(frame, strings.Repeat("x", room))
	c.expect(wire.Ack)
	c.send(frame, strings.Repeat("x", room+1))
	c.expectBadRequest("262144 bytes")
	p.open(frame, strings.Repeat("x", 8*room)).expectBadRequest("262144 bytes")
}

func TestAConnectionMayHave1000FiltersAndNoMore(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	filters := make([]string, wire.MaxFilters+1)
	for i := range filters {
		filters[i] = fmt.Sprintf("users.%d.*", i)
	}
	most, _ := json.Marshal(filters[:wire.MaxFilters])
	c := p.ready(`{"type":"SUBSCRIBE","topics":%s}`, most)
	c.expectRecords(p.log.Append(event("users.1000.a", `1`), event("users.999.a", `2`))[1])
	p.dial("?topics="+strings.Join(filters, ","), nil).expectBadRequest("limit of 1000")
}

func TestAClientMaySend1000FramesInASecondAndNoMore(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	c, pinger := p.subscribe(), p.rawClient("")
	p.awaitState("ESTABLISHED", 2)
	// With no refill, the second lasts however long this machine takes.
	if p.countConns(func(c *conn) bool {
		frames := c.transport.(*webSocket).frames
		defer frames.SetLimit(1e-6)
		return frames.Limit() == 1000
	}) != 2 {
		t.Error("the allowance is not 1,000 a second")
	}
	for range 999 {
		c.send(`{"type":"ACK","sequenceId":1}`)
	}
	c.quiet()
	c.send(`{"type":"PING"}`)
	c.expectRefusal(wire.BadRequest, wire.CloseTooFast, "1000 frames a second")

	_, err := io.WriteString(pinger, clientFrame(final|opText, subscribeFrame)+strings.Repeat(clientFrame(final|opPing, "?"), 1001)+clientFrame(final|opClose, ""))
	must(t, err)
	if got, _ := io.ReadAll(pinger); strings.Count(string(got), "\x8a\x01?") != 1000 || !strings.Contains(string(got), "1000 frames a second") {
		t.Error("RFC 6455 pings do not count as frames")
	}
}

func TestTheLargestPingIsAnsweredWhole(t *testing.T) {
	t.Parallel()
	payload := strings.Repeat("p", 125)
	socket := newPod(t, Options{}).rawClient(clientFrame(final|opPing, payload) + clientFrame(final|opClose, ""))
	if got, _ := io.ReadAll(socket); !strings.Contains(string(got), "\x8a\x7d"+payload+"\x88") {
		t.Errorf("got %q", got)
	}
}

const (
	final, opText, opClose, opPing = 0x80, 1, 8, 9
	subscribeFrame                 = `{"type":"SUBSCRIBE"}`
)

// clientFrame is a short frame, masked with zeros.
func clientFrame(first byte, payload string) string {
	return string([]byte{first, 0x80 | byte(len(payload)), 0, 0, 0, 0}) + payload
}

// rawClient sends a handshake with frames right behind it.
func (p *pod) rawClient(frames string) *net.TCPConn {
	p.t.Helper()
	socket, err := net.DialTCP("tcp", nil, p.http.Listener.Addr().(*net.TCPAddr))
	must(p.t, err)
	p.t.Cleanup(func() { socket.Close() })
	must(p.t, socket.SetDeadline(time.Now().Add(logtest.Patience)))
	_, err = fmt.Fprintf(socket, "GET %s HTTP/1.1\r\nHost: test\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"+
		"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n%s", wire.StreamPath, frames)
	must(p.t, err)
	return socket
}

func TestAFragmentedMessageCountsOnlyWhenWhole(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	const send = `{"type":"SEND","id":"1","topic":"client.a","data":1}`
	hello := clientFrame(final|opText, subscribeFrame)
	for _, cut := range []string{clientFrame(opText, send), clientFrame(final|opText, send+"  ")[:6+len(send)], clientFrame(final|opText, send)[:6],
		clientFrame(opText, send) + clientFrame(final|opPing, "cut")[:6]} {
		must(t, p.rawClient(hello+cut).CloseWrite())
	}
	p.awaitClosed(reasonCut, 4)
	if got := count(p.metrics.Sends, resultStored); got != 0 {
		t.Fatalf("%d cut messages were stored", got)
	}

	whole := p.rawClient(hello + clientFrame(opText, send[:9]) + clientFrame(final|opPing, "between") + clientFrame(final, send[9:]) + clientFrame(final|opClose, ""))
	got, err := io.ReadAll(whole)
	must(t, err)
	if !strings.Contains(string(got), "\x8a\x07between") || !strings.Contains(string(got), `{"type":"ACK","id":"1"`) {
		t.Errorf("got %q", got)
	}
}

func TestABreachOfRFC6455IsClosedWith1002(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	for name, frames := range map[string]string{
		"an unknown opcode":            clientFrame(final|3, ""),
		"a reserved bit":               clientFrame(final|0x40|opText, "{}"),
		"no mask":                      "\x81\x02{}",
		"a continuation of nothing":    clientFrame(final, "{}"),
		"a message inside a message":   clientFrame(opText, "{") + clientFrame(final|opText, "{}"),
		"a ping in fragments":          clientFrame(opPing, ""),
		"a long ping":                  "\x89\xfe\x00\x7e\x00\x00\x00\x00",
		"a negative length":            "\x81\xff\x80\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00",
		"half a close code":            clientFrame(final|opClose, "\x03"),
		"a close code that is not one": clientFrame(final|opClose, "\x03\xed"),
		"a close code past the last":   clientFrame(final|opClose, "\x13\x88"),
	} {
		got, err := io.ReadAll(p.rawClient(frames))
		must(t, err)
		if _, frame, _ := strings.Cut(string(got), "\r\n\r\n"); len(frame) < 4 || frame[0] != final|opClose || frame[2:4] != "\x03\xea" {
			t.Errorf("%s got %q", name, frame)
		}
	}
}

func TestAClientsCloseIsEchoedEvenInsideAMessage(t *testing.T) {
	t.Parallel()
	p := newPod(t, Options{})
	for i, payload := range []string{"", "\x03\xe8", "\x03\xf4restart", "\x13\x87"} {
		got, err := io.ReadAll(p.rawClient(clientFrame(opText, "{") + clientFrame(final|opClose, payload)))
		must(t, err)
		if want := "\r\n\r\n\x88" + string(rune(len(payload))) + payload; !strings.HasSuffix(string(got), want) {
			t.Errorf("got %q, want it to end in %q", got, want)
		}
		p.awaitClosed(reasonClient, i+1)
	}
}
