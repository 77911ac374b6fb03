package genesys

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/time/rate"

	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/fault"
	"github.com/holdline/holdline/platforms/internal/token"
)

const (
	// After losing channels unplanned, a feed makes remakeBurst at once and then
	// one per remakeEvery. Each may evict another instance's, which answers in kind.
	remakeBurst = 15
	remakeEvery = time.Minute
	// maxMuteDials is how often a channel that REST calls alive is dialled in
	// vain before another is tried.
	maxMuteDials = 5
	// maxRetryEvery is the most calls of Tend between two tries of refused topics.
	maxRetryEvery = 8
	// redialTimeout is how long REST may delay the dial of a subscribed channel.
	redialTimeout = time.Second
)

// feed is one shard of the topics, on one channel after another.
type feed struct {
	p    *Platform
	name string

	turn       chan struct{} // held by Open and Tend; guards what follows
	current    *channel      // the latest that was dialled
	link       *link         // on current
	spare      *channel      // made by an Open that then failed
	remakes    *rate.Limiter
	wholesale  bool // see negotiation
	retryEvery int  // calls of Tend between tries of refused topics
	sinceRetry int
	grew       bool      // topics began to flow since Tend last said so
	noted      time.Time // when flowing was last set

	mu         sync.Mutex // the values that it guards, but for lapsed, are replaced and never changed
	planned    []topic
	unexpanded []platforms.Rejection
	refused    map[string]string
	flowing    map[string]topic
	lapsed     map[string]time.Time // since when a topic that should flow has not, by key
}

func newFeed(p *Platform, index int) *feed {
	return &feed{
		p:          p,
		name:       fmt.Sprintf("channel-%d", index+1),
		turn:       make(chan struct{}, 1),
		remakes:    rate.NewLimiter(rate.Every(remakeEvery), remakeBurst),
		retryEvery: 1,
		refused:    map[string]string{},
		lapsed:     map[string]time.Time{},
	}
}

func (f *feed) Name() string { return f.name }

func (f *feed) Polled() bool { return false }

func (f *feed) setPlan(topics []topic, unexpanded []platforms.Rejection) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.planned, f.unexpanded = topics, unexpanded
}

// Topics counts the members of a combined subscription one by one.
func (f *feed) Topics() (subscribed int, rejected []platforms.Rejection) {
	f.mu.Lock()
	defer f.mu.Unlock()
	rejected = slices.Clone(f.unexpanded)
	for _, t := range f.planned {
		if reason, ok := f.refused[t.key]; ok {
			rejected = append(rejected, platforms.Rejection{Topic: t.name, Reason: reason})
		}
	}
	return len(f.flowing), rejected
}

// plan returns the planned topics, and those of them that were not refused.
func (f *feed) plan() (all, permitted []topic) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.planned, slices.DeleteFunc(slices.Clone(f.planned), func(t topic) bool { return f.refused[t.key] != "" })
}

func (f *feed) take(ctx context.Context) (release func(), err error) {
	select {
	case f.turn <- struct{}{}:
		return func() { <-f.turn }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Open redials the current channel if it lives and is not in use, and otherwise
// makes a new one. A channel that is merely due is redialled too: its link's
// RenewAt has it replaced at once, new before old. One that is closing is
// redialled only when no other can be had.
func (f *feed) Open(ctx context.Context, opts platforms.OpenOptions) (platforms.Link, error) {
	release, err := f.take(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	for _, ch := range []*channel{f.current, f.spare} {
		// Muteness is only a suspicion, so it never uses up the channels that certain losses need.
		inUse := opts.Replacing && ch == f.current
		if !inUse && ch.alive() && ch.muteDials.Load() >= maxMuteDials && f.remakes.Tokens() >= remakeBurst {
			ch.dead.Store(true)
		}
	}
	if opts.Replacing || !f.current.alive() {
		return f.openNext(ctx, opts.Replacing)
	}
	if f.current.closing.Load() {
		link, err := f.openNext(ctx, false)
		if err == nil || dated(err) {
			return link, err
		}
		if link, redial := f.connect(ctx, f.current, false); redial == nil || dated(redial) {
			return link, redial
		}
		return nil, err
	}
	if link, err := f.connect(ctx, f.current, false); err == nil || dated(err) || f.current.usable() {
		return link, err
	}
	return f.openNext(ctx, false)
}

// dated reports whether err tells of a loss, and so must reach the caller.
func dated(err error) bool {
	failure, ok := errors.AsType[*platforms.Failure](err)
	return ok && !failure.Since.IsZero()
}

// openNext connects the spare channel, or a new one.
func (f *feed) openNext(ctx context.Context, replacing bool) (platforms.Link, error) {
	if f.spare.usable() {
		if link, err := f.connect(ctx, f.spare, replacing); err == nil || f.spare.usable() || dated(err) {
			return link, err
		}
	}
	ch, err := f.create(ctx, replacing)
	if err != nil {
		return nil, err
	}
	f.spare = ch
	return f.connect(ctx, ch, replacing)
}

// create makes a channel, within the cap unless it is a planned successor.
func (f *feed) create(ctx context.Context, replacing bool) (*channel, error) {
	lost := func(ch *channel) bool { return ch != nil && ch.dead.Load() && !ch.due() }
	capped := !replacing && (lost(f.current) || lost(f.spare))
	if lack := 1 - f.remakes.Tokens(); capped && lack > 0 {
		failure := fault.New(platforms.ChannelLost, "channels are lost faster than one in %s: is another instance using this OAuth client?", remakeEvery)
		failure.RetryAt = time.Now().Add(time.Duration(lack * float64(remakeEvery)))
		return nil, failure
	}
	tok, err := f.nextToken(ctx, replacing)
	if err != nil {
		return nil, err
	}
	ch, err := f.p.createChannel(ctx, repairing, tok)
	if err == nil && capped {
		f.remakes.Allow()
	}
	return ch, err
}

// nextToken returns the token for a new channel. A replacement gets a newer one
// than the channel that it replaces, unless only the login is failing.
func (f *feed) nextToken(ctx context.Context, replacing bool) (*oauth2.Token, error) {
	if !replacing || f.current == nil {
		return f.p.tokens.Token(ctx)
	}
	tok, err := f.p.tokens.Renew(ctx, f.current.token)
	// A token that is itself due gains nothing, except over a channel that is closing.
	if held := f.p.tokens.Held(); err != nil && held != nil && (f.current.closing.Load() || time.Now().Before(token.RenewAt(held))) {
		return held, nil
	}
	return tok, err
}

// connect subscribes first and dials last, so the socket's first frame already
// belongs to a complete feed.
func (f *feed) connect(ctx context.Context, ch *channel, replacing bool) (platforms.Link, error) {
	began := time.Now()
	if err := f.prepare(ctx, ch); err != nil {
		return nil, err
	}
	if err := f.checkNotEmpty(ch); err != nil {
		return nil, err
	}
	if !replacing {
		f.note(ch)
		if lapse := f.endLapses(); lapse != nil {
			return nil, lapse // only a failure can date it; the next Open dials
		}
	} else if f.link != nil {
		f.link.lastAudit(ctx)
	}
	conn, err := ch.dial(ctx)
	if ch.verified.After(began) && fault.Reason(err) != platforms.Throttled {
		ch.muteDials.Add(1)
	}
	if err != nil {
		return nil, err
	}
	f.note(ch)
	if f.current = ch; ch == f.spare {
		f.spare = nil
	}
	f.link = &link{Conn: conn, feed: f, ch: ch}
	return f.link, nil
}

// prepare subscribes ch. Subscriptions outlive a socket, which may work while
// REST does not, so a redial takes only what REST gives at once and leaves the
// rest to Tend.
func (f *feed) prepare(ctx context.Context, ch *channel) error {
	if len(ch.standing) == 0 {
		return f.apply(ctx, ch)
	}
	brief, cancel := context.WithTimeout(ctx, redialTimeout)
	defer cancel()
	var err error
	if f.p.limiter.hasRoom(background) { // the rest of the budget is for new channels
		if err = ch.audit(brief); err == nil && ch == f.current {
			err = f.apply(brief, ch)
		}
	}
	switch {
	case ch.dead.Load() && err != nil:
		return err
	case ch != f.current:
		return f.apply(ctx, ch)
	case fault.Reason(err) == platforms.SubscriptionsLost:
		// The loss may be older than the end of the last link, and only a
		// failure can say so. The next Open subscribes again.
		return ch.loss(err)
	}
	return nil
}

// apply brings ch to the latest plan.
func (f *feed) apply(ctx context.Context, ch *channel) error {
	f.p.subscribing.Store(true)
	f.mu.Lock()
	n := negotiation{ch: ch, planned: f.planned, refused: maps.Clone(f.refused), wholesale: f.wholesale}
	f.mu.Unlock()
	retried, err := n.run(ctx, f.sinceRetry >= f.retryEvery)
	f.wholesale = n.wholesale
	switch {
	case len(n.refused) == 0:
		f.sinceRetry, f.retryEvery = 0, 1
	case retried:
		f.sinceRetry, f.retryEvery = 0, min(2*f.retryEvery, maxRetryEvery)
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	f.refused = n.refused
	return err
}
