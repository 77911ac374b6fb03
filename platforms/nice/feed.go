package nice

import (
	"context"
	"time"

	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/fault"
)

const (
	// fullEvery is how many polls share one listing from the epoch, which mends
	// whatever a cursor has passed over.
	fullEvery = 12
	// maxPartial is how many partial listings in a row end the link, so that
	// rows which never arrive are not missed in silence.
	maxPartial = 5
)

type feed struct {
	platform *Platform
	resource resource
}

func (f *feed) Name() string { return f.resource.feed }

func (f *feed) Polled() bool { return true }

// Open makes the first poll, which the first Read returns.
func (f *feed) Open(ctx context.Context, opts platforms.OpenOptions) (platforms.Link, error) {
	l := &link{feed: f, state: newState(f.resource, opts.Known), cursor: epoch}
	if err := l.poll(ctx); err != nil {
		return nil, err
	}
	l.alive, l.end = context.WithCancel(context.Background())
	return l, nil
}

// link is an unbroken run of polls.
type link struct {
	feed  *feed
	alive context.Context
	end   context.CancelFunc

	// Owned by the caller of Read.
	state   *state
	cursor  string
	polls   int
	partial int // listings in a row
	unread  []platforms.Message
}

func (l *link) Close() { l.end() }

func (l *link) Read(ctx context.Context) (platforms.Message, error) {
	defer context.AfterFunc(ctx, l.end)()
	var err error
	if len(l.unread) == 0 {
		select {
		case <-time.After(l.feed.platform.cfg.PollInterval):
			err = l.poll(l.alive)
		case <-l.alive.Done():
		}
	}
	if l.alive.Err() != nil {
		err = fault.New(platforms.Closed, "polling has stopped: %w", l.alive.Err())
	}
	if err != nil {
		l.end()
		return platforms.Message{}, err
	}
	message := l.unread[0]
	l.unread[0], l.unread = platforms.Message{}, l.unread[1:]
	return message, nil
}

func (l *link) poll(ctx context.Context) error {
	r := l.feed.resource
	if r.transient || l.polls%fullEvery == 0 {
		l.cursor = epoch
	}
	l.polls++
	list, err := l.feed.list(ctx, l.cursor)
	if err != nil {
		return err
	}
	if list.nameless && len(list.rows) == 0 {
		return fault.New(platforms.Unreachable, "list %s: no row has a usable %s", r.path, r.idField)
	}
	if list.coverage == partial {
		if l.partial++; l.partial == maxPartial {
			return fault.New(platforms.Unreachable, "list %s: the pages have not added up to a complete listing in %d polls", r.path, maxPartial)
		}
	} else {
		l.partial = 0
		if list.cursor != "" {
			l.cursor = list.cursor
		}
	}
	l.unread = l.state.apply(list)
	return l.feed.checkSize(len(l.state.rows), l.state.bytes)
}
