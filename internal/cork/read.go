package cork

import (
	"errors"
	"fmt"
	"io"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"
)

// Controls takes a peer's pings and pongs, which can also come in the middle of a message.
type Controls interface {
	Pinged(payload []byte)
	Ponged(payload []byte)
}

// Message is the peer's next message. Read it to its end before the next frame.
type Message struct {
	IsText bool
	frames wsutil.Reader
}

// CloseError ends the reading of a peer that is owed a close frame.
type CloseError struct {
	// Answer is that frame.
	Answer []byte
	// Breach is how the peer has broken RFC 6455, or nil if it has sent a valid close.
	Breach error
}

func (e *CloseError) Error() string {
	if e.Breach != nil {
		return "the peer broke the WebSocket protocol: " + e.Breach.Error()
	}
	return "the peer closed the WebSocket"
}

const maxCloseCode = 4999

var errClosePayload = ws.ProtocolError("a close frame has no valid status code")

// Await returns once the peer has sent something. It needs so little stack that a new
// goroutine can wait in it without growing.
func (c *Conn) Await() error {
	_, err := c.in.Peek(1)
	return err
}

// Next reads a frame. It returns nil for a ping or a pong, which it has given to to.
func (c *Conn) Next(to Controls) (*Message, error) {
	m := &Message{frames: wsutil.Reader{Source: c.in, State: ws.StateServerSide}}
	m.frames.OnIntermediate = func(h ws.Header, payload io.Reader) error { return control(h, payload, to) }
	h, err := m.frames.NextFrame()
	switch {
	case err != nil:
		return nil, readError(err)
	case h.OpCode.IsControl():
		return nil, readError(control(h, &m.frames, to))
	}
	m.IsText = h.OpCode == ws.OpText
	return m, nil
}

// Read returns io.EOF only at the end of a whole message.
func (m *Message) Read(b []byte) (int, error) {
	n, err := m.frames.Read(b)
	if errors.Is(err, wsutil.ErrNoFrameAdvance) { // It has been read to its end before.
		return n, io.EOF
	}
	return n, readError(err)
}

func control(h ws.Header, r io.Reader, to Controls) error {
	payload := make([]byte, h.Length) // The library has checked that it is at most 125.
	if _, err := io.ReadFull(r, payload); errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF // A message that it interrupts must not seem whole.
	} else if err != nil {
		return err
	}
	switch h.OpCode {
	case ws.OpPing:
		to.Pinged(payload)
	case ws.OpPong:
		to.Ponged(payload)
	default:
		return closeError(payload)
	}
	return nil
}

// closeError has a valid close echoed. Its reason is not judged, since nothing reads it.
func closeError(payload []byte) error {
	code, _ := ws.ParseCloseFrameData(payload)
	if len(payload) > 0 && (code > maxCloseCode || ws.CheckCloseFrameData(code, "") != nil) {
		return errClosePayload
	}
	return &CloseError{Answer: appendControl(nil, finalClose, payload)}
}

func readError(err error) error {
	_, isBreach := errors.AsType[ws.ProtocolError](err)
	if !isBreach && !errors.Is(err, ws.ErrHeaderLengthMSB) {
		return err
	}
	return &CloseError{Answer: AppendClose(nil, int(ws.StatusProtocolError), fmt.Sprintf("%.120s", err)), Breach: err}
}
