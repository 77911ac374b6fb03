package cork

import (
	"bytes"
	"crypto/rand"
	"io"
	"net"
	"runtime"
	"slices"
	"testing"
)

func TestAWriteThatStopsAnywhereCanBeFinished(t *testing.T) {
	run := Run{Bytes: []byte("abcdef"), Inserts: []Insert{{0, []byte("12")}, {2, []byte("345")}, {4, []byte("6")}}}
	const whole = "12ab345cd6ef"
	if run.Len() != len(whole) {
		t.Errorf("the length is %d", run.Len())
	}
	for n, offset := range []int{0, 0, 0, 1, 2, 2, 2, 2, 3, 4, 4, 5, 6} {
		if got := run.Offset(n); got != offset {
			t.Errorf("after %d bytes the offset is %d, want %d", n, got, offset)
		}
		if got := string(run.AppendRest(nil, n, 6)); got != whole[n:] {
			t.Errorf("after %d bytes the rest is %q", n, got)
		}
	}
	if got := string(run.AppendRest(nil, 5, 4)); got != "45cd" {
		t.Errorf("the rest of the second frame is %q", got)
	}
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	rand.Read(b)
	return b
}

// cachedRun uses b as often as it takes for it to get a file.
func cachedRun(t *testing.T, cache *Cache, b []byte, key uint64) Run {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has the files")
	}
	run := Run{Bytes: b}
	for range worthCaching {
		if run.file != nil {
			t.Fatal("a run got a file too early")
		}
		cache.Use(&run, key, false)
	}
	if run.file == nil {
		t.Fatal("a run got no file")
	}
	return run
}

func TestACacheGivesAFileOnlyForTheSameBytes(t *testing.T) {
	var cache Cache
	defer cache.Clear()
	first := randomBytes(2 * minCached)
	reused := bytes.Clone(first)
	cachedRun(t, &cache, reused, 1)
	reused[minCached+1]++
	other, rest := Run{Bytes: reused}, Run{Bytes: first[100:]}
	cache.Use(&other, 1, false)
	cache.Use(&rest, 1, true)
	if other.file != nil || rest.file == nil || rest.offset != 100 {
		t.Errorf("other bytes got %v, and the rest of the same %v at %d", other.file, rest.file, rest.offset)
	}
	for key := range uint64(2 * maxFiles) {
		cachedRun(t, &cache, first, 2+key)
	}
	if _, err := rest.file.Stat(); err == nil || len(cache.files) != maxFiles {
		t.Errorf("%d files are kept, and the oldest says %v", len(cache.files), err)
	}
}

func socketPair(t *testing.T) (*Conn, net.Conn) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	peer, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	c := &Conn{}
	if c.Conn, err = l.Accept(); err != nil {
		t.Fatal(err)
	}
	c.try.attach(c.Conn)
	t.Cleanup(func() { c.Close(); peer.Close() })
	return c, peer
}

func TestACachedRunArrivesWholeEvenIfItsFileIsClosed(t *testing.T) {
	var cache Cache
	b := randomBytes(maxCached)
	cachedRun(t, &cache, b, 1)
	run := Run{Bytes: b[7:], Inserts: []Insert{{0, []byte("first")}, {70_000, []byte("second")}}}
	cache.Use(&run, 1, true)
	whole := slices.Concat([]byte("first"), b[7:70_007], []byte("second"), b[70_007:])

	for _, state := range []string{"open, and closed before the peer reads", "closed"} {
		c, peer := socketPair(t)
		runs, n := 0, len(whole)
		for ; n == len(whole); runs++ { // until the socket is full
			var err error
			if n, err = c.TryWrite(&run); err != nil {
				t.Fatal(err)
			}
		}
		cache.Clear()
		go func() {
			_, _ = c.Write(run.AppendRest(nil, n, len(run.Bytes)))
			c.Close()
		}()
		if got, err := io.ReadAll(peer); err != nil || !bytes.Equal(got, bytes.Repeat(whole, runs)) {
			t.Errorf("with the file %s, %d runs came as %d other bytes: %v", state, runs, len(got), err)
		}
	}
}
