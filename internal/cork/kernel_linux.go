package cork

import (
	"cmp"
	"os"

	"golang.org/x/sys/unix"
)

// limitUnsent ignores a kernel that refuses the option, which only buffers more.
func limitUnsent(fd, bytes int) {
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, bytes)
}

// holdPackets has several writes fill whole packets, until it is called with false. A
// kernel that refuses the option only sends more packets.
func holdPackets(fd int, hold bool) {
	value := 0
	if hold {
		value = 1
	}
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_CORK, value)
}

// memoryFile returns a file that holds b, and is on no disk.
func memoryFile(b []byte) (*os.File, error) {
	const name = "holdline-frames"
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), name)
	if _, err := file.Write(b); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// sendFile gives the socket references to the file's pages, which outlast the file.
func sendFile(fd int, file *os.File, offset int64, count int) (n int, err error) {
	raw, err := file.SyscallConn()
	if err != nil {
		return 0, err
	}
	closed := raw.Control(func(from uintptr) { n, err = unix.Sendfile(fd, int(from), &offset, count) })
	return n, cmp.Or(closed, err)
}
