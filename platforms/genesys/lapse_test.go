package genesys

import (
	"net/http"
	"testing"
	"time"

	"github.com/holdline/holdline/internal/simulator"
	"github.com/holdline/holdline/platforms"
)

func TestAChannelThatIsRefusedEverythingIsNotDialled(t *testing.T) {
	t.Parallel()
	for _, replacing := range []bool{true, false} {
		tn := newTenant(t, simulator.Options{})
		status := tn.script("PUT", "/subscriptions")
		f, old := tn.connect()
		if !replacing {
			tn.inject(simulator.Fault{Name: simulator.ChannelEviction})
			_ = tn.wantFailure(tn.death(old), platforms.ChannelLost)
		}
		status.Store(http.StatusForbidden)
		for range 2 {
			_, err := f.Open(tn.ctx, platforms.OpenOptions{Replacing: replacing})
			_ = tn.wantFailure(err, platforms.Forbidden)
		}
		if replacing {
			tn.flows(old, tn.presence(0))
		}
		status.Store(0)
		next := tn.open(f, replacing)
		tn.flows(next, tn.presence(0))
		tn.tend(next)
		tn.wantTopics(f, 2*20+2*3, 0, "", "")
		if got := tn.stats().SocketsOpened; got != 2 {
			t.Fatalf("%d sockets were opened", got)
		}
	}
}

func TestTheTimeInWhichAFlowingTopicWasRefusedIsDated(t *testing.T) {
	t.Parallel()
	for _, byTend := range []bool{true, false} {
		tn := newTenant(t, simulator.Options{})
		began := time.Now()
		f, old := tn.connect()
		tn.sim.Forbid(routingStatusShape)
		l := tn.open(f, true)
		left := time.Now()
		old.Leave()
		tn.wantTopics(f, 20+2*3, 20, ".routingStatus", "")
		tn.sim.Forbid()
		var err error
		if byTend {
			_, err = l.Tend(tn.ctx)
		} else {
			tn.inject(simulator.Fault{Name: simulator.ChannelEviction})
			_ = tn.death(l)
			f.sinceRetry = f.retryEvery
			_, err = f.Open(tn.ctx, platforms.OpenOptions{})
		}
		if since := tn.wantFailure(err, platforms.SubscriptionsLost).Since; since.Before(began) || since.After(left) {
			t.Fatalf("the lapse is dated %v, but began by %v", since, left)
		}
		l = tn.open(f, false)
		tn.tend(l)
		tn.flows(l, simulator.RoutingStatusTopic(tn.sim.Agents()[0].ID))
	}
}
