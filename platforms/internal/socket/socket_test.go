package socket

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"go.uber.org/goleak"

	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/fault"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// connect runs peer on the far side of a new connection, which then stays open
// and unread until the test ends.
func connect(t *testing.T, start func(http.Handler) *httptest.Server, peer func(context.Context, *websocket.Conn)) *Conn {
	t.Helper()
	server := start(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ws, err := websocket.Accept(w, r, nil)
		if err != nil {
			t.Error(err)
			return
		}
		defer ws.CloseNow()
		peer(t.Context(), ws)
		<-t.Context().Done()
	}))
	t.Cleanup(server.Close)
	c, err := Dial(t.Context(), server.Client(), "ws"+strings.TrimPrefix(server.URL, "http"), nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

// padded is valid JSON of that size.
func padded(size int) []byte { return append([]byte("1"), bytes.Repeat([]byte(" "), size-1)...) }

func TestFramesComeWholeOrAreSkippedWithoutEndingTheLink(t *testing.T) {
	t.Parallel()
	frames := []struct {
		data   []byte
		binary bool
		want   platforms.Kind
		readAs string
	}{
		{data: padded(scratchSize)}, {data: padded(scratchSize + 1)}, {data: padded(platforms.MaxFrame)},
		{data: padded(platforms.MaxFrame + 1), want: platforms.Oversize},
		{data: padded(2 * platforms.MaxFrame), want: platforms.Oversize},
		{data: nil, want: platforms.Malformed},
		{data: []byte(`{}`), binary: true},
		{data: []byte{0, 0xff, 0x13}, binary: true, want: platforms.Malformed},
		{data: []byte(`{"a":`), want: platforms.Malformed},
		{data: []byte("\"Zo\xeb\""), readAs: `"Zoë"`},
		{data: []byte("\ufeff{}"), readAs: `{}`},
		{data: []byte("{\"a\":\"\xc3"), want: platforms.Malformed},
		{data: []byte(`"` + strings.Repeat("\xeb", platforms.MaxFrame/2) + `"`), want: platforms.Oversize},
		{data: []byte(`{"last":true}`)},
	}
	c := connect(t, httptest.NewServer, func(ctx context.Context, ws *websocket.Conn) {
		for _, f := range frames {
			typ := websocket.MessageText
			if f.binary {
				typ = websocket.MessageBinary
			}
			w, err := ws.Writer(ctx, typ)
			if err != nil {
				return
			}
			_, _ = w.Write(f.data[:len(f.data)/2]) // each write is a fragment
			_, _ = w.Write(f.data[len(f.data)/2:])
			w.Close()
		}
	})
	for i, f := range frames {
		data, kind, err := c.ReadFrame(t.Context())
		right := bytes.Equal(data, f.data) && cap(data) == len(data)
		if f.readAs != "" {
			right = string(data) == f.readAs
		}
		if err != nil || kind != f.want || kind == platforms.Live && !right {
			t.Fatalf("frame %d: got %d bytes, kind %d and %v", i, len(data), kind, err)
		}
	}
}

func TestOnlyAFewPlainWordsAreNoise(t *testing.T) {
	t.Parallel()
	for frame, want := range map[string]bool{
		"keepalive": true, "PING\r\n": true, "": true,
		`{"a":`: false, "data: {": false, "\x1f\x8b\x08": false, strings.Repeat("QUJD", 20): false,
	} {
		if isNoise([]byte(frame)) != want {
			t.Errorf("%q is noise: %v", frame, !want)
		}
	}
}

func TestAnEndlessFrameEndsTheLink(t *testing.T) {
	t.Parallel()
	c := connect(t, httptest.NewServer, func(ctx context.Context, ws *websocket.Conn) {
		w, err := ws.Writer(ctx, websocket.MessageText)
		for chunk := make([]byte, 1<<20); err == nil; {
			_, err = w.Write(chunk)
		}
	})
	if _, _, err := c.ReadFrame(t.Context()); fault.Reason(err) != platforms.Closed || !strings.Contains(err.Error(), "64 MiB") {
		t.Fatalf("got %v", err)
	}
}

func TestACloseIsReportedByItsCodeAlone(t *testing.T) {
	t.Parallel()
	c := connect(t, httptest.NewServer, func(_ context.Context, ws *websocket.Conn) { ws.Close(websocket.StatusGoingAway, "SECRET") })
	if _, _, err := c.ReadFrame(t.Context()); err == nil || err.Error() != "closed: the platform closed the socket with code 1001" {
		t.Fatalf("got %v", err)
	}
}

func TestLeaveSaysGoodbyeAndPingIsAnswered(t *testing.T) {
	t.Parallel()
	status := make(chan websocket.StatusCode, 1)
	c := connect(t, httptest.NewTLSServer, func(ctx context.Context, ws *websocket.Conn) {
		_, _, err := ws.Read(ctx)
		status <- websocket.CloseStatus(err)
	})
	go func() { _, _, _ = c.ReadFrame(t.Context()) }()
	if err := c.Ping(t.Context()); err != nil {
		t.Fatal(err)
	}
	c.Leave()
	if got := <-status; got != websocket.StatusNormalClosure {
		t.Fatalf("the peer saw %v", got)
	}
}

func TestAReadOnADeafPeerEnds(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*Conn, context.CancelFunc){
		"by Close":       func(c *Conn, _ context.CancelFunc) { c.Close(); c.Close() },
		"by Leave":       func(c *Conn, _ context.CancelFunc) { c.Leave() },
		"by its context": func(_ *Conn, cancel context.CancelFunc) { cancel() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := connect(t, httptest.NewTLSServer, func(context.Context, *websocket.Conn) {})
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			go end(c, cancel)
			_, _, err := c.ReadFrame(ctx)
			if fault.Reason(err) != platforms.Closed || errors.Is(err, context.Canceled) != (ctx.Err() != nil) || c.Write(t.Context(), []byte("1")) == nil {
				t.Fatalf("got %v, or the connection is still open", err)
			}
		})
	}
}

func TestAContextThatEndsBetweenReadsClosesNothing(t *testing.T) {
	t.Parallel()
	c := connect(t, httptest.NewServer, func(ctx context.Context, ws *websocket.Conn) {
		for kind, frame, err := ws.Read(ctx); err == nil; kind, frame, err = ws.Read(ctx) {
			_ = ws.Write(ctx, kind, frame)
		}
	})
	for range 100 {
		ctx, cancel := context.WithCancel(t.Context())
		err := c.Write(t.Context(), []byte("1"))
		if err == nil {
			_, _, err = c.ReadFrame(ctx)
		}
		cancel()
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestARefusedHandshakeHasAReasonAndNoURL(t *testing.T) {
	t.Parallel()
	for status, want := range map[int]platforms.Reason{
		401: platforms.TokenExpired, 429: platforms.Throttled, 302: platforms.Unreachable, 200: platforms.Unreachable, 101: platforms.Unreachable, 0: platforms.Unreachable,
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path != "/SECRET" {
				t.Error("a redirect was followed")
			}
			if status == 0 {
				panic(http.ErrAbortHandler)
			}
			w.Header().Set("Location", "/elsewhere")
			w.Header().Set("Connection", "SECRET")
			w.WriteHeader(status)
		}))
		_, err := Dial(t.Context(), server.Client(), server.URL+"/SECRET?q=SECRET", nil)
		server.Close()
		if fault.Reason(err) != want || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("status %d: got %v, want %s", status, err, want)
		}
	}
}
