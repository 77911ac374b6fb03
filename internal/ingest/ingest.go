// Package ingest runs a pod's upstream half. Package node makes every decision; this
// one feeds it with the links' reports, the log, the other pods' messages and the
// time, and carries out what it decides.
//
// Locks are taken in this order: a line's, unseen.reading, the tail's, Ingest.mu, a supervisor's, the
// queue's. Nothing waits for the network or for room while it holds Ingest.mu.
package ingest

import (
	"context"
	"crypto/rand"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/holdline/holdline/client"
	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/directory"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/feedstatus"
	"github.com/holdline/holdline/internal/lease"
	"github.com/holdline/holdline/internal/merge"
	"github.com/holdline/holdline/internal/node"
	"github.com/holdline/holdline/internal/rounds"
	"github.com/holdline/holdline/metrics"
	"github.com/holdline/holdline/platforms"
)

// Upstream is one platform with what keeps it alive.
type Upstream struct {
	Platform platforms.Platform
	Breaker  *client.Breaker
	Timing   client.Timing
	// Admit may be nil. See client.Options.
	Admit func(context.Context) error
	// Rows is set if the platform's events are the vendor's own, and so yield rows.
	Rows bool
}

// Options configures an Ingest. Every field is required.
type Options struct {
	Log       *eventlog.Log
	Tail      *eventlog.Tail
	Upstreams []Upstream
	PodID     string
	// BufferBytes bounds the leader's queue, and any pod's unsettled reports.
	BufferBytes int
	// Alone means that no other pod can share the log.
	Alone   bool
	Metrics *metrics.Metrics
	Logger  *slog.Logger
}

// Ingest is a pod's upstream half.
type Ingest struct {
	opts Options
	// self names this process to the other pods. A restarted pod keeps its PodID.
	self  string
	names []string // of the platforms, in the order of Options.Upstreams
	// books has the directory of each platform that yields rows. A standby fills it too.
	books  map[string]*directory.Book
	leases [2]*lease.Lease
	nudges <-chan struct{}
	logins *logins
	// outbox holds the messages for other pods. One that finds it full is lost, as it
	// could be on its way.
	outbox        chan node.Action
	announcements chan []feedstatus.Status

	// work outlasts Run's context, for the last flush. running is all that uses it.
	work    context.Context
	running sync.WaitGroup
	done    chan struct{} // closed when the node is Done

	// queue is the term's once it leads.
	queue atomic.Pointer[queue]
	// schedule paces reads and appends by received, the count of the links' events.
	schedule rounds.Schedule
	received atomic.Uint64

	// mu guards the fields below. The package comment gives the order of locks.
	mu       sync.Mutex
	node     *node.Node
	started  bool // Run has begun; until then the node only follows the log
	position uint64
	state    node.State
	links    *links
	term     *term
	counted  []counts // in the order of names
	err      error
	// polledAt is when a probe last showed that this pod could poll for the leader.
	polledAt time.Time
	// earlyCalls holds the calls of Offer and Finish, which Run repeats in case they
	// came before it.
	earlyCalls []func(now node.Instant)
}

// New returns an Ingest that has not started.
func New(opts Options) (*Ingest, error) {
	nudges, err := opts.Log.Nudges()
	if err != nil {
		return nil, err
	}
	in := &Ingest{
		opts: opts, self: opts.PodID + "/" + rand.Text(), nudges: nudges, logins: newLogins(opts),
		outbox: make(chan node.Action, 64), announcements: make(chan []feedstatus.Status, 1),
		done: make(chan struct{}), state: node.Spare, counted: make([]counts, len(opts.Upstreams)), books: map[string]*directory.Book{},
	}
	in.leases[node.LeaderLease] = lease.New(opts.Log.Leases(), "leader", in.self)
	in.leases[node.StandbyLease] = lease.New(opts.Log.Leases(), "standby", in.self)
	cfg := node.Config{Self: in.self, BufferBytes: opts.BufferBytes, Alone: opts.Alone}
	for _, u := range opts.Upstreams {
		in.names = append(in.names, u.Platform.Name())
		if u.Rows {
			in.books[u.Platform.Name()] = &directory.Book{}
		}
		cfg.Platforms = append(cfg.Platforms, node.Platform{Name: u.Platform.Name(), PollPause: u.Timing.StaleAfter})
	}
	in.exportZeros()
	in.links = in.newLinks()
	in.position = opts.Tail.Position()
	in.node = node.New(cfg, in.position, clock.Steady(time.Now()))
	opts.Tail.Subscribe(in.observe)
	return in, nil
}

// Run takes part until Offer has been called and the role is handed on. When
// ctx ends it stops waiting for a successor, and takes a few more seconds at the
// most to store what it holds. An error means that it could not.
func (in *Ingest) Run(ctx context.Context) error {
	work, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer in.running.Wait()
	defer stop()
	in.work = work
	in.running.Go(in.sendMessages)
	if !in.opts.Alone {
		stopListening, err := in.listen()
		if err != nil {
			return err
		}
		defer stopListening()
		in.running.Go(in.probeForLeader)
		in.running.Go(func() { in.logins.run(work, func() bool { return in.currentState() == node.Spare }) })
	}
	in.mu.Lock()
	in.started = true
	earlyCalls := in.earlyCalls
	in.mu.Unlock()
	for _, input := range earlyCalls {
		in.step(input)
	}

	ticks := time.NewTicker(node.TickEvery)
	defer ticks.Stop()
	in.tick(0)
	for count, timeOut := 1, ctx.Done(); ; {
		select {
		case <-ticks.C:
			in.tick(count)
			count++
		case <-in.nudges:
			in.schedule.ReadPromptly() // The other pod may have a new line.
			in.step(func(now node.Instant) {
				clock.Signal(in.links.nudged)
				in.node.Nudged(now)
			})
		case <-timeOut:
			timeOut = nil
			in.step(in.node.TimeOut)
		case <-in.done:
			in.mu.Lock()
			defer in.mu.Unlock()
			return in.err
		}
	}
}

// Offer begins the pod's departure: a leader asks for a successor, a standby
// makes room for a spare, and a spare takes no lease. Events go on flowing.
func (in *Ingest) Offer() { in.depart(in.node.Leave) }

// Finish lets a leader leave without a successor, if none is in sight.
func (in *Ingest) Finish() { in.depart(in.node.Finish) }

func (in *Ingest) depart(input func(node.Instant)) {
	in.mu.Lock()
	in.earlyCalls = append(in.earlyCalls, input)
	in.mu.Unlock()
	in.step(input)
}

// WhyNotReady is empty unless this pod should not take the place of another.
func (in *Ingest) WhyNotReady() string { return in.logins.whyNotReady() }

func (in *Ingest) currentState() node.State {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.state
}

func (in *Ingest) tick(count int) {
	in.schedule.Adjust(in.received.Load(), in.opts.Log.Health().Replicas > 1, time.Now())
	if q := in.queue.Load(); q != nil {
		q.refreshRows(time.Now())
	}
	in.step(func(now node.Instant) {
		q := in.queue.Load()
		health := node.Health{Receiving: in.links.hot(), Refused: in.logins.refused() != "", Stalled: q != nil && q.stalledFor() >= stallAfter}
		health.CannotPoll = q != nil && in.links.cannotPoll()
		health.CanPoll = time.Since(in.polledAt) < 2*probeEvery
		in.node.Tick(health, now)
		in.opts.Metrics.Upstream.StandbyHot.Set(metrics.Bool(in.node.State() == node.Standby && health.Receiving))
		if count%5 == 0 {
			in.count()
		}
		if count%20 == 5 {
			in.countPrimaries()
		}
	})
	in.endGivenUp()
}

// step gives the node one input, and carries out what it decides.
func (in *Ingest) step(input func(now node.Instant)) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if !in.started || in.state == node.Done {
		return
	}
	now := time.Now()
	input(clock.Steady(now))
	actions := in.node.Actions()
	for i := range actions {
		in.perform(&actions[i], now)
	}
	clear(actions)
	if state := in.node.State(); state != in.state {
		in.announce(state)
		in.state = state
		if state == node.Done {
			close(in.done)
		}
	}
}

// perform needs in.mu, and starts a goroutine for whatever takes time.
func (in *Ingest) perform(a *node.Action, now time.Time) {
	switch a.Do {
	case node.Merged:
		in.applyMergeAction(a.Platform, &a.Merge, now)
	case node.SendBeat, node.SendBatch:
		select {
		case in.outbox <- *a:
		default:
		}
	case node.Operate:
		op := a.Lease
		in.running.Go(func() { in.operate(op) })
	case node.OpenLinks:
		in.openLinks()
	case node.CloseLinks:
		in.closeLinks()
	case node.Claim:
		in.claim(a.Term)
	case node.Lead:
		in.lead(a.Kind)
	case node.Follow:
		in.follow(a.Unflushed)
	case node.Save:
		in.save(a.Checkpoint, now)
	case node.ReadOffer:
		in.running.Go(in.readOffer)
	}
}

// applyMergeAction carries out a merge's decision about one of this pod's platforms.
func (in *Ingest) applyMergeAction(platform string, a *merge.Action, now time.Time) {
	i := slices.Index(in.names, platform)
	if i < 0 {
		return
	}
	in.links.supervisors[i].Obey(a)
	switch a.Do {
	case merge.StoreEvent:
		in.term.queue.push(eventlog.Record{Time: clock.Wall(a.To, now), Source: platform, Event: a.Event}, max(in.maxLag(i), a.To-a.From))
	case merge.StoreGap:
		from, to := clock.Wall(a.From, now), clock.Wall(a.To, now)
		in.opts.Logger.Warn("writing a GAP", "platform", platform, "from", from, "to", to, "reason", a.Reason)
		in.term.queue.push(gapRecord(platform, from, to, a.Reason), in.maxLag(i))
	}
}

// maxLag is how far a platform's link can lag before a pong is overdue. The link is then
// closed if it is silent. Otherwise it is replaced, and can lag further meanwhile, which
// the times of its events then show.
func (in *Ingest) maxLag(platform int) time.Duration {
	t := in.opts.Upstreams[platform].Timing
	return t.PingInterval + t.PongTimeout
}

// observe takes in what any leader has stored.
func (in *Ingest) observe(page eventlog.Page) {
	in.mu.Lock()
	defer in.mu.Unlock()
	now := clock.Steady(time.Now())
	if page.After != in.position {
		in.node.Missed(page.After, now)
	}
	in.position = page.Through
	if q := in.queue.Load(); q != nil {
		q.unseen.seen.Store(page.Through)
	}
	for i := range page.Records {
		switch r := &page.Records[i]; {
		case r.Gap == nil:
			in.node.Logged(r.ID, r.Source, r.Topic, r.Print, now)
		case r.Source != eventlog.LogSource:
			in.node.LoggedGap(r.ID, r.Source)
		default: // the log has lost events, and current state with them
			if q := in.queue.Load(); q != nil {
				q.markRowsUncertain()
			}
			for k, name := range in.names {
				in.node.LoggedGap(r.ID, name)
				if in.queue.Load() != nil {
					in.links.supervisors[k].Resync()
				}
			}
		}
	}
}
