package cork

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"syscall"
)

const (
	// maxUnsent keeps a slow reader's backlog in the log and out of the kernel,
	// where megabytes of it would stand before each ping and drain notice.
	maxUnsent = 256 << 10
	// maxUnsentCached is for runs from a Cache to a fast reader. They take no memory in a
	// socket, and waiting for room so often would cost as much as sending them.
	maxUnsentCached = 1 << 20
)

// tryWriter writes on Go's non-blocking descriptor, and never waits. Its arguments and
// results are fields so that a write allocates nothing.
type tryWriter struct {
	raw  syscall.RawConn
	call func(fd uintptr) bool
	run  *Run
	n    int
	err  error
	// raisedFor is how many more bytes of other runs may be written before the limit is
	// maxUnsent again. A change wakes the network poller, so it is not made for each run.
	raisedFor int
}

func (t *tryWriter) attach(socket net.Conn) {
	tcp, ok := underTLS(socket).(*net.TCPConn)
	if !ok {
		return
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return
	}
	if socket == net.Conn(tcp) { // Under TLS only the library may write.
		t.raw, t.call = raw, t.send
	}
	_ = raw.Control(func(fd uintptr) { limitUnsent(int(fd), maxUnsent) }) // It fails only on a closed socket.
}

func underTLS(socket net.Conn) net.Conn {
	if secured, ok := socket.(*tls.Conn); ok {
		return secured.NetConn()
	}
	return socket
}

func (t *tryWriter) write(run *Run) (int, error) {
	t.run, t.n = run, 0
	err := t.raw.Write(t.call)
	t.run = nil
	switch {
	case err != nil:
		return 0, err
	case t.err == nil, isFull(t.err):
		return t.n, nil
	}
	return 0, os.NewSyscallError("write", t.err)
}

func (t *tryWriter) send(descriptor uintptr) (done bool) {
	fd, run := int(descriptor), t.run
	t.adjustLimit(fd)
	if len(run.Inserts) > 0 {
		holdPackets(fd, true)
		defer holdPackets(fd, false)
	}
	for at, piece := range run.pieces(len(run.Bytes)) {
		var n int
		fromFile := run.file != nil && at != inserted
		if fromFile {
			n, t.err = sendFile(fd, run.file, run.offset+int64(at), len(piece))
		}
		// The Cache may have closed the file, or the kernel may not allow the call. If the
		// fault is the socket's, the write fails too.
		if !fromFile || t.err != nil && !isFull(t.err) {
			n, t.err = syscall.Write(fd, piece)
		}
		t.n += max(n, 0)
		if n < len(piece) {
			break
		}
	}
	return true
}

func (t *tryWriter) adjustLimit(fd int) {
	wasRaised := t.raisedFor > 0
	t.raisedFor = max(0, t.raisedFor-len(t.run.Bytes))
	if t.run.file != nil && t.run.FastReader {
		t.raisedFor = maxUnsent
	}
	switch isRaised := t.raisedFor > 0; {
	case isRaised && !wasRaised:
		limitUnsent(fd, maxUnsentCached)
	case wasRaised && !isRaised:
		limitUnsent(fd, maxUnsent)
	}
}

// isFull reports whether a write may be tried again.
func isFull(err error) bool { return errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EINTR) }
