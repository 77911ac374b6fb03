// Package cork is the server's end of a consumer's socket. It sends a run of WebSocket
// frames, built once for all consumers, without framing or copying it again, and it
// keeps little in memory while a consumer is idle.
package cork

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
)

// readBuffer holds a usual client frame, or a dozen pongs. Larger frames bypass it.
const readBuffer = 256

// Conn is a socket that has been taken from the HTTP server. Only one goroutine at a
// time may write to it, and only one may read.
type Conn struct {
	net.Conn
	try tryWriter
	in  *bufio.Reader // nil unless it is a WebSocket
}

// Hijack takes the request's socket into c, for an answer that is not a WebSocket.
func (c *Conn) Hijack(w http.ResponseWriter) error {
	_, err := c.hijack(w)
	return err
}

// hijack returns what the HTTP server has read beyond the request.
func (c *Conn) hijack(w http.ResponseWriter) (early []byte, err error) {
	socket, buffers, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil, fmt.Errorf("take over the socket: %w", err)
	}
	c.Conn = socket
	c.try.attach(socket)
	return buffers.Peek(buffers.Reader.Buffered())
}

// startReading swaps the HTTP server's 4 KiB buffer for a small one.
func (c *Conn) startReading(early []byte) {
	var source io.Reader = c.Conn
	if len(early) > 0 {
		source = io.MultiReader(bytes.NewReader(bytes.Clone(early)), source)
	}
	c.in = bufio.NewReaderSize(source, readBuffer)
}

// Close never waits. It sends no TLS alert, which a full socket would hold up.
func (c *Conn) Close() error { return underTLS(c.Conn).Close() }

// TryWrite writes as much of run as the socket takes without waiting, and returns how
// many bytes that is, inserts included. If the socket has no way to do that, it writes
// nothing and CanTry is false.
func (c *Conn) TryWrite(run *Run) (int, error) {
	if !c.CanTry() {
		return 0, nil
	}
	return c.try.write(run)
}

// CanTry reports whether TryWrite can ever write.
func (c *Conn) CanTry() bool { return c.try.raw != nil }
