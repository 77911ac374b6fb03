package ingest

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/holdline/holdline/client"
	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/directory"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/merge"
	"github.com/holdline/holdline/internal/node"
	"github.com/holdline/holdline/internal/rounds"
	"github.com/holdline/holdline/platforms"
)

// links holds the pod's supervisors for one unbroken time with upstream links,
// whichever roles the pod has in that time.
type links struct {
	supervisors []*client.Supervisor // in the order of Options.Upstreams
	nudged      chan struct{}
	// stop closes the links and waits for them. It is nil until they are opened.
	stop func()
}

func (in *Ingest) newLinks() *links {
	f := &links{nudged: make(chan struct{}, 1)}
	for i, u := range in.opts.Upstreams {
		p := &platformSink{in: in, index: i}
		f.supervisors = append(f.supervisors, client.NewWithHooks(client.Options{
			Platform: u.Platform, Breaker: u.Breaker, Sink: p, Timing: u.Timing,
			PodID: in.opts.PodID, Metrics: in.opts.Metrics, Logger: in.opts.Logger,
		}, client.Hooks{Admit: u.Admit, Lines: p.report}))
	}
	return f
}

func (f *links) hot() bool {
	return !slices.ContainsFunc(f.supervisors, func(s *client.Supervisor) bool { return !s.Hot() })
}

// cannotPoll reports whether a platform is out of the leader's reach for polling.
func (f *links) cannotPoll() bool {
	return slices.ContainsFunc(f.supervisors, (*client.Supervisor).PollsFail)
}

// probeEvery is how often the standby tries the platforms that the leader cannot poll.
const probeEvery = 10 * time.Second

// probeForLeader finds out whether this pod would fare better than a leader whose polls
// fail. A standby does not poll, so it cannot know otherwise.
func (in *Ingest) probeForLeader() {
	for clock.Sleep(in.work, time.Second) {
		in.mu.Lock()
		asked, f := in.node.LeaderCannotPoll(), in.links
		in.mu.Unlock()
		if !asked {
			continue
		}
		ctx, cancel := context.WithTimeout(in.work, probeEvery)
		reached := true
		for i, s := range f.supervisors {
			reached = reached && (!s.Polls() || in.opts.Upstreams[i].Platform.Probe(ctx) == nil)
		}
		cancel()
		if reached {
			in.mu.Lock()
			in.polledAt = time.Now()
			in.mu.Unlock()
		}
		clock.Sleep(in.work, probeEvery)
	}
}

// openLinks starts the supervisors. The caller holds in.mu.
func (in *Ingest) openLinks() {
	f := in.links
	ctx, cancel := context.WithCancel(rounds.NewContext(in.work, &in.schedule))
	var running sync.WaitGroup
	running.Go(func() {
		in.adoptPauses(ctx) // before the first request
		for i, s := range f.supervisors {
			running.Go(func() { s.Run(directory.NewContext(ctx, in.books[in.names[i]])) })
			running.Go(func() { in.sharePauses(ctx, in.opts.Upstreams[i]) })
		}
		for !in.opts.Alone && ctx.Err() == nil {
			wait, stop := context.WithTimeout(ctx, pausePoll)
			clock.Await(wait, f.nudged)
			stop()
			in.adoptPauses(ctx)
		}
	})
	f.stop = func() { cancel(); running.Wait() }
}

// closeLinks stops the supervisors in the background, and then tells the node. The
// caller holds in.mu.
func (in *Ingest) closeLinks() {
	f := in.links
	in.running.Go(func() {
		f.stop()
		in.step(func(now node.Instant) {
			// A leader keeps its supervisors, since they know whether a re-read is pending.
			if in.queue.Load() == nil {
				in.links = in.newLinks()
			}
			f.stop = nil
			in.node.LinksClosed(now)
		})
	})
}

// platformSink connects one platform's supervisor to the pod.
type platformSink struct {
	in    *Ingest
	index int
}

func (p *platformSink) report(r *merge.Report) {
	in := p.in
	switch {
	case r.Kind == merge.Received:
		in.received.Add(1)
		if q := in.queue.Load(); q != nil {
			q.awaitRoom()
		}
	case r.Kind == merge.Opened && !r.Polled, r.Kind == merge.Subscribed:
		// The merge places a new line among repeated events by when they arrived on it and
		// on the other lines, of either pod. Rounds would blur those times.
		in.schedule.ReadPromptly()
		if !in.opts.Alone {
			in.running.Go(in.opts.Log.Nudge)
		}
	}
	in.step(func(now node.Instant) { in.node.Report(in.names[p.index], r, now) })
}

// Event takes state that was read by REST. It must not take in.mu, since the reading
// holds a lock that a live event needs.
func (p *platformSink) Event(_ string, at time.Time, e platforms.Event) {
	if q := p.in.queue.Load(); q != nil {
		q.push(eventlog.Record{Time: at, Source: p.in.names[p.index], Event: e}, p.in.maxLag(p.index))
	}
}

// Gap is never called: it is the merge that finds gaps.
func (*platformSink) Gap(string, client.Gap) {}

func (p *platformSink) Known() []platforms.Event {
	if q := p.in.queue.Load(); q != nil {
		return q.known(p.in.names[p.index])
	}
	return nil
}
