package cork

import (
	"bytes"
	"os"
	"slices"
	"sync"
)

const (
	// A shorter run is cheaper to copy, and the longest bounds the Cache's memory.
	minCached, maxCached = 32 << 10, 256 << 10
	maxFiles             = 16
	// A file costs about as much as four copies, so a run gets one once it has been seen
	// worthCaching times among the last maxMisses that had none.
	worthCaching, maxMisses = 8, 128
)

// Cache keeps the long runs that many connections are being sent in files in memory.
// The kernel sends those by reference. Otherwise it copies a run into each socket, which
// is most of the cost of a burst or of many replays.
//
// A run is only ever sent from a file that has been compared with it, so a key needs no
// more than to be a good hint. The zero value is ready, and its methods may be called
// concurrently.
type Cache struct {
	mu     sync.RWMutex
	files  []cached // the oldest first
	misses [maxMisses]miss
	next   int // in misses
}

type cached struct {
	key   uint64
	bytes []byte
	file  *os.File
}

type miss struct {
	key    uint64
	length int
}

// Use has run sent from a file, if that is worthwhile. Runs that end in the same bytes should
// have the same key. lasting says that run.Bytes never change, so that they need no copy.
func (c *Cache) Use(run *Run, key uint64, lasting bool) {
	if len(run.Bytes) < minCached || len(run.Bytes) > maxCached {
		return
	}
	c.mu.RLock()
	found := c.find(run, key)
	c.mu.RUnlock()
	if found {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.countMiss(miss{key, len(run.Bytes)}) < worthCaching {
		return
	}
	file, err := memoryFile(run.Bytes)
	if err != nil {
		return // The run is copied instead.
	}
	kept := run.Bytes
	if !lasting {
		kept = bytes.Clone(kept)
	}
	if len(c.files) == maxFiles {
		c.files[0].file.Close()
		c.files = slices.Delete(c.files, 0, 1)
	}
	c.files = append(c.files, cached{key, kept, file})
	run.file, run.offset = file, 0
}

// find also takes a file for the rest of a run that a full socket has cut.
func (c *Cache) find(run *Run, key uint64) bool {
	for _, f := range c.files {
		if f.key == key && bytes.HasSuffix(f.bytes, run.Bytes) {
			run.file, run.offset = f.file, int64(len(f.bytes)-len(run.Bytes))
			return true
		}
	}
	return false
}

// countMiss returns how often m has been seen. Once that is enough, it starts again.
func (c *Cache) countMiss(m miss) (count int) {
	c.misses[c.next], c.next = m, (c.next+1)%maxMisses
	for _, earlier := range &c.misses {
		if earlier == m {
			count++
		}
	}
	for i := 0; i < maxMisses && count >= worthCaching; i++ {
		if c.misses[i] == m {
			c.misses[i] = miss{}
		}
	}
	return count
}

// Clear closes the files. What has been sent from them still arrives.
func (c *Cache) Clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, f := range c.files {
		f.file.Close()
	}
	c.files = nil
}
