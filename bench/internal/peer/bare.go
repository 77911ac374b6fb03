package peer

import (
	"bufio"
	"encoding/binary"
	"net"
	"net/http"
	"sync"
)

// bare is the limit that sockets set: frames are made once, and whatever has
// queued goes to each connection in one write. It never reads, filters or stores.
type bare struct {
	queue chan []byte

	mu    sync.Mutex
	conns []net.Conn
}

// bareWriteBytes keeps a run of frames within the processor's cache.
const bareWriteBytes = 256 << 10

func startBare() (fanOut, error) {
	l, err := net.Listen("tcp", loopback+":0")
	if err != nil {
		return fanOut{}, err
	}
	b := &bare{queue: make(chan []byte, 4096)}
	go b.accept(l)
	go b.write()
	return fanOut{l.Addr().String(), func(frame []byte) error { b.queue <- frame; return nil }}, nil
}

// accept answers with only as much of a handshake as the load generator reads.
func (b *bare) accept(l net.Listener) {
	in := bufio.NewReader(nil)
	for {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		in.Reset(conn)
		if _, err := http.ReadRequest(in); err != nil {
			conn.Close()
			continue
		}
		b.mu.Lock()
		b.conns = append(b.conns, conn)
		_, _ = conn.Write([]byte("HTTP/1.1 101 Switching Protocols\r\n\r\n\x81\x05READY"))
		b.mu.Unlock()
	}
}

func (b *bare) write() {
	var run []byte
	for frame := range b.queue {
		run = append(binary.BigEndian.AppendUint16(append(run, 0x81, 126), uint16(len(frame))), frame...)
		if len(b.queue) > 0 && len(run) < bareWriteBytes {
			continue
		}
		b.mu.Lock()
		for _, conn := range b.conns {
			_, _ = conn.Write(run) // the consumer reports what it misses
		}
		b.mu.Unlock()
		run = run[:0]
	}
}
