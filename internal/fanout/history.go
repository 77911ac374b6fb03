package fanout

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/eventlog"
)

const (
	historyPageBytes = 512 << 10
	// historyPages bounds the cache when pages are small.
	historyPages = 512
	// laggingTries and laggingPause wait for a replica that lacks the next record.
	laggingTries = 20
	laggingPause = 25 * time.Millisecond
)

// history reads what is older than the ring, and keeps the pages last used.
type history struct {
	log   *eventlog.Log
	reads prometheus.Counter
	limit int
	// turn admits one read at a time. Each waiter then finds its page if anyone
	// before it has read that far, and a storm of resumes cannot crowd out ingest.
	turn chan struct{}

	mu    sync.Mutex
	pages []*Page // the most recently used last
	size  int
}

func (h *history) cached(position uint64) (Page, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for i, page := range slices.Backward(h.pages) {
		if page.covers(position) {
			h.pages = append(slices.Delete(h.pages, i, i+1), page)
			return page.from(position), true
		}
	}
	return Page{}, false
}

func (h *history) read(ctx context.Context, position uint64) (Page, error) {
	if page, ok := h.cached(position); ok {
		return page, nil
	}
	select {
	case h.turn <- struct{}{}:
		defer func() { <-h.turn }()
	case <-ctx.Done():
		return Page{}, ctx.Err()
	}
	if page, ok := h.cached(position); ok {
		return page, nil
	}
	for range laggingTries {
		h.reads.Inc()
		stored, err := h.log.Read(ctx, position, historyPageBytes)
		if err != nil {
			return Page{}, err
		}
		if stored.Through > position {
			page := encodePage(stored)
			h.keep(&page)
			return page, nil
		}
		clock.Sleep(ctx, laggingPause)
	}
	return Page{}, errors.New("the log's replicas that answer are behind")
}

func (h *history) keep(page *Page) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.pages = append(h.pages, page)
	h.size += page.size()
	for len(h.pages) > 1 && (h.size > h.limit || len(h.pages) > historyPages) {
		h.size -= h.pages[0].size()
		h.pages = slices.Delete(h.pages, 0, 1)
	}
}

func (h *history) forget() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.pages, h.size = nil, 0
}
