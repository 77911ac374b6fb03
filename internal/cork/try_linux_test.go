package cork

import (
	"testing"

	"golang.org/x/sys/unix"
)

// A drain's notice waits behind all that is unsent, and a slow reader has to reach it in time.
func TestOnlyCachedRunsToAFastReaderMayFillASocketFurther(t *testing.T) {
	var cache Cache
	defer cache.Clear()
	cached := cachedRun(t, &cache, randomBytes(maxCached), 1)
	fast := cached
	fast.FastReader = true
	c, _ := socketPair(t)
	for i, step := range []struct {
		run  Run
		want int
	}{
		{cached, maxUnsent}, {Run{Bytes: cached.Bytes, FastReader: true}, maxUnsent}, {fast, maxUnsentCached},
		{Run{Bytes: []byte("a ping")}, maxUnsentCached}, {cached, maxUnsent},
	} {
		_, err := c.TryWrite(&step.run)
		var limit int
		_ = c.try.raw.Control(func(fd uintptr) { limit, _ = unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT) })
		if err != nil || limit != step.want {
			t.Errorf("after step %d the limit is %d (%v), want %d", i, limit, err, step.want)
		}
	}
}
