package cork

import (
	"bytes"
	"net/http"
	"net/http/httptest"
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
			if _, err := c.Accept(w, r, nil, func([]byte) {}); err != nil {
				t.Error(err)
				return
			}
			defer c.Close()
			n, err := c.TryWrite(run)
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
