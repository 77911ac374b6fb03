// Package socket is an upstream WebSocket that carries JSON text frames.
package socket

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"time"
	"unicode"

	"github.com/coder/websocket"
	"github.com/tidwall/gjson"

	"github.com/holdline/holdline/internal/rounds"
	"github.com/holdline/holdline/internal/wire"
	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/charset"
	"github.com/holdline/holdline/platforms/internal/fault"
)

const (
	dialTimeout  = 20 * time.Second
	leaveTimeout = 2 * time.Second
	// maxDiscard is where an oversize frame counts as endless and ends the link.
	maxDiscard = 16 * platforms.MaxFrame
	// scratchSize is the read buffer kept between frames. It holds nearly all.
	scratchSize = 64 << 10
)

// Conn is one connection. Embedding it gives a platforms.Socket its Ping, Close
// and Leave.
type Conn struct {
	noise bool // of the latest frame; owned by the caller of ReadFrame
	ws    *websocket.Conn
	// tcp is closed directly, since CloseNow cannot interrupt a close handshake
	// and TLS would first wait to send its own goodbye.
	tcp     net.Conn
	scratch []byte // owned by the caller of ReadFrame
	watch   watch
}

// Dial opens url through client, following no redirect. ctx bounds only the
// handshake. fault.StatusOf gives the status of a refused one.
func Dial(ctx context.Context, client *http.Client, url string, header http.Header) (*Conn, error) {
	const what = "open the socket"
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	c := &Conn{}
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GotConn: func(info httptrace.GotConnInfo) { c.tcp = info.Conn },
	})
	ws, resp, err := websocket.Dial(ctx, url, &websocket.DialOptions{HTTPClient: fault.NoRedirects(client), HTTPHeader: header})
	switch {
	case err == nil:
	case resp == nil || resp.StatusCode == http.StatusSwitchingProtocols:
		return nil, fault.Transport(what, err)
	default:
		body, _ := io.ReadAll(resp.Body) // the library's copy of the first KiB
		return nil, fault.Status(what, resp.StatusCode, body)
	}
	if secure, ok := c.tcp.(*tls.Conn); ok {
		c.tcp = secure.NetConn()
	}
	rounds.Enlist(ctx, c.tcp)
	ws.SetReadLimit(-1)
	c.ws, c.scratch = ws, make([]byte, scratchSize)
	return c, nil
}

// ReadFrame waits for the next frame. With kind Live, data is valid JSON that
// the caller may keep; with Malformed or Oversize the frame was skipped and the
// connection goes on. After an error, or once ctx ends, it is closed.
func (c *Conn) ReadFrame(ctx context.Context) (data []byte, kind platforms.Kind, err error) {
	c.watch.begin(ctx, c)
	if ctx.Err() != nil {
		c.Close()
	}
	data, kind, err = c.read()
	c.watch.end()
	if err != nil {
		c.Close()
		if ctx.Err() != nil {
			err = ctx.Err()
		}
		return nil, kind, closed(err)
	}
	return data, kind, nil
}

func (c *Conn) read() ([]byte, platforms.Kind, error) {
	_, r, err := c.ws.Reader(context.Background())
	if err != nil {
		return nil, platforms.Malformed, err
	}
	// A frame's size is not known beforehand: gather it, then allocate it once.
	var full [][]byte
	buf, size := c.scratch, 0
	for {
		n, err := fill(r, buf)
		size += n
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return nil, platforms.Malformed, err
		case size > platforms.MaxFrame && err != nil:
			return nil, platforms.Oversize, nil
		case size > platforms.MaxFrame:
			return nil, platforms.Oversize, c.discard(r)
		case err == nil:
			full, buf = append(full, buf), make([]byte, scratchSize)
			continue
		}
		data := make([]byte, 0, size)
		for _, part := range full {
			data = append(data, part...)
		}
		data = append(data, buf[:n]...)
		valid, kind := readable(data)
		c.noise = kind == platforms.Malformed && isNoise(data)
		return valid, kind, nil
	}
}

// Skipped describes the latest frame, which was of a kind other than Live.
func (c *Conn) Skipped(kind platforms.Kind) platforms.Message {
	return platforms.Message{Kind: kind, Noise: kind == platforms.Malformed && c.noise}
}

// isNoise reports whether a frame is plain words, such as "keepalive", and so no
// damaged or encoded event.
func isNoise(frame []byte) bool {
	return len(frame) <= 64 && !bytes.ContainsFunc(frame, func(r rune) bool {
		return r == '{' || r == '[' || r > unicode.MaxASCII || !unicode.IsPrint(r) && !unicode.IsSpace(r)
	})
}

// readable returns a frame as JSON in UTF-8, however it was encoded and whether or
// not it was marked as text. The check also catches a cut frame, which the library
// ends with a plain EOF.
func readable(frame []byte) ([]byte, platforms.Kind) {
	if isJSON(frame) {
		return frame, platforms.Live
	}
	frame = charset.ToUTF8(frame)
	switch {
	case !isJSON(frame):
		return nil, platforms.Malformed
	case len(frame) > platforms.MaxFrame:
		return nil, platforms.Oversize
	}
	return frame, platforms.Live
}

// isJSON uses gjson, which is several times as fast as the standard library.
func isJSON(frame []byte) bool { return wire.CheckJSONWith(gjson.ValidBytes, frame) == nil }

// fill is io.ReadFull that leaves the reader's own error as it is.
func fill(r io.Reader, buf []byte) (n int, err error) {
	for n < len(buf) && err == nil {
		var got int
		got, err = r.Read(buf[n:])
		n += got
	}
	return n, err
}

func (c *Conn) discard(r io.Reader) error {
	_, err := io.CopyN(io.Discard, r, maxDiscard-platforms.MaxFrame)
	switch {
	case err == nil:
		return fault.New(platforms.Closed, "a frame is still going at the limit of %d MiB", maxDiscard>>20)
	case errors.Is(err, io.EOF):
		return nil
	}
	return err
}

// closed describes the end of a connection, without the peer's own words.
func closed(err error) error {
	if code := websocket.CloseStatus(err); code != -1 {
		return fault.New(platforms.Closed, "the platform closed the socket with code %d", code)
	}
	if fault.Reason(err) != "" {
		return err
	}
	return &platforms.Failure{Reason: platforms.Closed, Err: errors.Unwrap(fault.Transport("socket", err))}
}

// Write sends a text frame. The connection closes if ctx ends first.
func (c *Conn) Write(ctx context.Context, frame []byte) error {
	if err := c.ws.Write(ctx, websocket.MessageText, frame); err != nil {
		return closed(err)
	}
	return nil
}

// Ping sends an RFC 6455 ping and waits for its pong, which only a concurrent
// ReadFrame can see.
func (c *Conn) Ping(ctx context.Context) error { return c.ws.Ping(ctx) }

// Close ends the connection without a handshake, also during Leave.
func (c *Conn) Close() {
	if c.tcp != nil {
		c.tcp.Close()
	}
	c.ws.CloseNow()
	c.watch.stop()
}

// Leave closes with a handshake, and without one if that takes too long.
func (c *Conn) Leave() {
	defer time.AfterFunc(leaveTimeout, c.Close).Stop()
	_ = c.ws.Close(websocket.StatusNormalClosure, "") // the connection ends either way
	c.watch.stop()
}
