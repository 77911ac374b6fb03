package cork

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestARunOfFramesReadsAsMessagesWithOrWithoutTryWrite(t *testing.T) {
	// The sizes straddle each form of the header; the last fills the socket.
	sizes := []int{0, 125, 126, 65535, 65536, 3 << 20}
	var run []byte
	for _, size := range sizes {
		frame := AppendText(nil, bytes.Repeat([]byte("x"), size))
		if len(Payload(frame)) != size {
			t.Errorf("a payload of %d comes back as %d", size, len(Payload(frame)))
		}
		run = append(run, frame...)
	}
	run = AppendClose(run, 1012, "draining")

	for _, start := range []func(http.Handler) *httptest.Server{httptest.NewServer, httptest.NewTLSServer} {
		tried := make(chan int)
		server := start(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			var c Conn
			if err := c.Accept(w, r); err != nil {
				t.Error(err)
				return
			}
			defer c.Close()
			n, err := c.TryWrite(&Run{Bytes: run})
			if err != nil || (n > 0) != c.CanTry() {
				t.Errorf("TryWrite gave %d, %v", n, err)
			}
			tried <- n
			if _, err := c.Write(run[n:]); err != nil {
				t.Error(err)
			}
		}))
		defer server.Close()
		ws, _, err := websocket.Dial(t.Context(), server.URL, &websocket.DialOptions{HTTPClient: server.Client()})
		if err != nil {
			t.Fatal(err)
		}
		defer ws.CloseNow()
		ws.SetReadLimit(-1)
		if <-tried == len(run) {
			t.Error("the socket never filled")
		}
		for _, size := range sizes {
			if kind, message, err := ws.Read(t.Context()); err != nil || kind != websocket.MessageText || len(message) != size {
				t.Fatalf("got %d bytes, %v; want %d", len(message), err, size)
			}
		}
		if _, _, err := ws.Read(t.Context()); websocket.CloseStatus(err) != websocket.StatusServiceRestart {
			t.Errorf("got %v", err)
		}
	}
}

func TestAHandshakeIsJudgedByItsHeaders(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var c Conn
		if c.Accept(w, r) == nil {
			c.Close()
		}
	}))
	defer server.Close()
	const good = "GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
		"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\r\n"
	for _, c := range []struct {
		old, new string
		status   int
	}{
		{"Connection: Upgrade", "Connection: keep-alive, upgrade", 101},
		{"Connection: Upgrade", "Connection: keep-alive\r\nConnection: Upgrade", 101},
		{"websocket", "h2c, WebSocket", 101},
		{"Host: a", "Host: a\r\nSec-WebSocket-Extensions: permessage-deflate\r\nSec-WebSocket-Protocol: chat", 101},
		{"HTTP/1.1", "HTTP/1.0", 426},
		{"Connection: Upgrade", "Connection: close", 426},
		{"websocket", "h2c", 426},
		{"GET", "POST", 405},
		{"13", "8", 400},
		{"dGhl", "", 400},
		{"Host: a", "Host: a\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==", 400},
	} {
		socket, err := net.Dial("tcp", server.Listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprint(socket, strings.Replace(good, c.old, c.new, 1))
		resp, err := http.ReadResponse(bufio.NewReader(socket), nil)
		socket.Close()
		if err != nil || resp.StatusCode != c.status {
			t.Fatalf("%q: got %v, %v; want %d", c.new, resp, err, c.status)
		}
		h := resp.Header // The key and its answer are the example of RFC 6455 section 1.3.
		if got := h.Get("Sec-WebSocket-Accept") + h.Get("Sec-WebSocket-Extensions") + h.Get("Sec-WebSocket-Protocol"); c.status == 101 && got != "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=" {
			t.Errorf("%q: got %v", c.new, h)
		}
	}
}
