package genesys

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/holdline/holdline/internal/simulator"
	"github.com/holdline/holdline/platforms"
)

func TestRedialsOutlastTheBudgetAndTendDatesWhatTheyMissed(t *testing.T) {
	t.Parallel()
	tn := newTenant(t, simulator.Options{Switches: simulator.Switches{NoRateHeaders: true}})
	f, l := tn.connect()
	redial := func() {
		tn.flows(l, tn.presence(0))
		l.Close()
		l = tn.open(f, false)
	}
	for range callsPerMinute / 2 {
		redial()
	}
	if !tn.p.limiter.hasRoom(repairing) || tn.p.limiter.hasRoom(background) {
		t.Fatal("the audits must use up their own share, and only that")
	}
	audited := l.ch.verified
	redial()
	tn.inject(simulator.Fault{Name: simulator.LostSubscriptions})
	_, err := l.Tend(tn.ctx)
	if since := tn.wantFailure(err, platforms.SubscriptionsLost).Since; !since.Equal(audited) {
		t.Fatalf("the loss is dated %v, want the last audit at %v", since, audited)
	}
	tn.wantChannels(1)
}

func TestARedialGivesUpOnRESTThatHangs(t *testing.T) {
	t.Parallel()
	tn := newTenant(t, simulator.Options{})
	var allowed time.Duration
	tn.tamper(func(r *http.Request) (*http.Response, error) {
		if r.Method != http.MethodGet || !strings.HasSuffix(r.URL.Path, "/subscriptions") {
			return nil, nil
		}
		deadline, _ := r.Context().Deadline()
		allowed = time.Until(deadline)
		return nil, context.DeadlineExceeded
	})
	f, l := tn.connect()
	l.Close()
	tn.flows(tn.open(f, false), tn.presence(0))
	if allowed == 0 || allowed > time.Second {
		t.Fatalf("the audit could have hung for %v", allowed)
	}
}

func TestAChannelThatNeedsASuccessorIsRedialledWhenNoneCanBeHad(t *testing.T) {
	t.Parallel()
	for _, age := range []func(*channel){
		func(ch *channel) { ch.renewAt = time.Now() },
		func(ch *channel) { ch.closing.Store(true) },
	} {
		tn := newTenant(t, simulator.Options{})
		status := tn.script("POST", channelsPath)
		f, l := tn.connect()
		age(l.ch)
		status.Store(http.StatusServiceUnavailable)
		l.Close()
		tn.flows(tn.open(f, false), tn.presence(0))
		tn.wantChannels(1)
	}
}

func TestATokenThatCannotBeRenewedStillServes(t *testing.T) {
	t.Parallel()
	tn := newTenant(t, simulator.Options{})
	f, l := tn.connect()
	l.ch.token.Expiry = time.Now().Add(10 * time.Minute) // due, and still valid
	tn.inject(simulator.Fault{Name: simulator.Outage, On: []simulator.Target{simulator.OnToken}})
	_, err := f.Open(tn.ctx, platforms.OpenOptions{Replacing: true})
	_ = tn.wantFailure(err, platforms.Unreachable) // a successor would be due at once
	tn.plan()
	l.ch.closing.Store(true)
	tn.flows(tn.open(f, true), tn.presence(0))
}

func TestSubscriptionsThatCannotBeListedEndNoLink(t *testing.T) {
	t.Parallel()
	tn := newTenant(t, simulator.Options{})
	status := tn.script("GET", "/subscriptions")
	status.Store(http.StatusNotFound)
	f, l := tn.connect()
	hired := tn.sim.AddAgents(1)[0].ID
	tn.plan()
	if !tn.tend(l) {
		t.Fatal("the new plan was not applied")
	}
	l.Close()
	l = tn.open(f, false)
	tn.flows(l, simulator.PresenceTopic(hired))
	tn.wantChannels(1)

	status.Store(0)
	tn.tend(l)
	status.Store(http.StatusNotFound) // now it is known to mean something
	_, err := l.Tend(tn.ctx)
	_ = tn.wantFailure(err, platforms.ChannelLost)
}

func TestTheProbeFailsOnlyIfThrottlingMayGoOn(t *testing.T) {
	t.Parallel()
	tn := newTenant(t, simulator.Options{})
	status := tn.script("HEAD", "/tokens/me")
	for code, over := range map[int32]bool{302: true, 400: true, 401: true, 403: true, 404: true, 405: true, 501: true, 429: false, 500: false, 503: false} {
		status.Store(code)
		if err := tn.p.Probe(tn.ctx); (err == nil) != over {
			t.Errorf("%d gave %v", code, err)
		}
	}
	cfg := tn.config()
	cfg.ClientSecret = secret("wrong")
	_ = tn.wantFailure(New(cfg).Probe(tn.ctx), platforms.LoginFailed)
}
