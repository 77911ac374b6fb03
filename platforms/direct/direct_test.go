package direct

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"go.uber.org/goleak"
	"golang.org/x/oauth2"

	"github.com/holdline/holdline/internal/simulator"
	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/genesys"
	"github.com/holdline/holdline/platforms/internal/fault"
	"github.com/holdline/holdline/platforms/nice"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func fixed(value string) platforms.Secret { return func() (string, error) { return value, nil } }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// simulate starts a tenant that changes only when told to.
func simulate(t *testing.T, p simulator.Platform, opts simulator.Options) (*simulator.Simulator, Config) {
	t.Helper()
	opts.Rate, opts.Credentials.Mark = simulator.Off, "MARKED"
	sim := must(simulator.Start(opts))
	t.Cleanup(sim.Close)
	c, cfg := sim.Credentials(), Config{URL: sim.StreamURL(p)}
	if p == simulator.Genesys {
		cfg.Account = genesys.New(genesys.Config{
			ClientID: fixed(c.GenesysClientID), ClientSecret: fixed(c.GenesysClientSecret),
			LoginURL: sim.URL(), APIURL: sim.URL(), HTTPClient: http.DefaultClient,
		})
		return sim, cfg
	}
	cfg.Feeds = []string{"agentStatus", "queueMetrics"}
	cfg.Account = nice.New(nice.Config{
		AccessKeyID: fixed(c.NICEAccessKeyID), AccessKeySecret: fixed(c.NICEAccessKeySecret), TokenURL: sim.URL() + simulator.NICEAccessKeyPath,
	})
	return sim, cfg
}

func tryOpen(t *testing.T, cfg Config) (platforms.Link, error) {
	return must(New(cfg).Plan(t.Context()))[0].Open(t.Context(), platforms.OpenOptions{})
}

func open(t *testing.T, cfg Config) platforms.Socket {
	t.Helper()
	l, err := tryOpen(t, cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(l.Close)
	return l.(platforms.Socket)
}

func await(t *testing.T, sim *simulator.Simulator, p simulator.Platform, done func(simulator.Stats) bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if err := sim.Wait(ctx, p, done); err != nil {
		t.Fatal(err)
	}
}

func TestBothPlatformsStreamEventsWhoseCopiesMatchLoosely(t *testing.T) {
	t.Parallel()
	for p, topic := range map[simulator.Platform]string{simulator.Genesys: "genesys.presence", simulator.NICE: "nice.agentStatus"} {
		sim, cfg := simulate(t, p, simulator.Options{Heartbeat: simulator.Off})
		publish := func(sockets int) {
			await(t, sim, p, func(s simulator.Stats) bool { return s.Topics > 0 && s.Subscriptions == sockets*s.Topics })
			from := map[simulator.Platform]string{simulator.Genesys: "v2.users.1.presence", simulator.NICE: "nice.agentStatus.1"}[p]
			must(sim.Publish(simulator.Event{Platform: p, Topic: from, Body: []byte(`{"a":1}`)}))
		}
		older := open(t, cfg)
		publish(1)
		first := must(older.Read(t.Context())).Events[0]
		newer := open(t, cfg)
		publish(2)
		a, b := must(older.Read(t.Context())).Events[0], must(newer.Read(t.Context())).Events[0]
		if serial, _ := simulator.Serial(a.Data); a.Topic != topic || serial != sim.Stats(p).Events {
			t.Errorf("got %s: %s", a.Topic, a.Data)
		}
		if a.Print.Loose != b.Print.Loose || a.Print.Exact == b.Print.Exact || a.Print.Loose == first.Print.Loose {
			t.Errorf("%s: prints %v, %v and %v", p, first.Print, a.Print, b.Print)
		}

		if err := newer.Probe(t.Context()); err != nil {
			t.Fatal(err)
		}
		if m := must(newer.Read(t.Context())); m.Kind != platforms.ProbeAnswer || len(m.Events) > 0 || sim.Stats(p).Probes != 1 {
			t.Errorf("%s: the probe's answer came as %+v", p, m)
		}
		tok := must(cfg.Account.Token(t.Context()))
		if at := newer.RenewAt(); !at.After(time.Now()) || tok.Expiry.Sub(at) < time.Minute {
			t.Errorf("%s: renewal at %v for a token that ends at %v", p, at, tok.Expiry)
		}
	}
}

func TestStuckSequenceEndsTheLinkAfterItsLastEvent(t *testing.T) {
	t.Parallel()
	sim, cfg := simulate(t, simulator.Genesys, simulator.Options{Heartbeat: 10 * time.Millisecond})
	cfg.StaleAfter = 100 * time.Millisecond
	began := time.Now()
	l := open(t, cfg)
	must(l.Read(t.Context()))
	if must(sim.Inject(simulator.Fault{Name: simulator.StuckSequence})) != 1 {
		t.Fatal("the fault struck nothing")
	}
	for range 5000 {
		m, err := l.Read(t.Context())
		if err == nil && len(m.Events) == 1 {
			continue
		}
		f, ok := errors.AsType[*platforms.Failure](err)
		if !ok || f.Reason != platforms.SequenceStuck || f.Since.Before(began) || time.Since(f.Since) < cfg.StaleAfter {
			t.Fatalf("got %+v", err)
		}
		await(t, sim, simulator.Genesys, func(s simulator.Stats) bool { return s.SocketsOpen == 0 })
		return
	}
	t.Fatal("the link never ended")
}

func TestStreamWithoutSequenceOrProbeAnswersIsHealthy(t *testing.T) {
	t.Parallel()
	sim, cfg := simulate(t, simulator.NICE, simulator.Options{
		Heartbeat: 10 * time.Millisecond, Switches: simulator.Switches{DirectNoSequence: true, DirectIgnoresProbes: true},
	})
	cfg.StaleAfter = time.Nanosecond
	l := open(t, cfg)
	if err := l.Probe(t.Context()); err != nil {
		t.Fatal(err)
	}
	await(t, sim, simulator.NICE, func(s simulator.Stats) bool { return s.Probes == 1 })
	for range 5 {
		if m := must(l.Read(t.Context())); m.Kind != platforms.Live || m.Events[0].Topic != "nice.heartbeat" {
			t.Fatalf("got %+v", m)
		}
	}
}

func TestRefusedTokenIsDroppedAndThrottlingIsNotRetried(t *testing.T) {
	t.Parallel()
	for _, p := range []simulator.Platform{simulator.Genesys, simulator.NICE} {
		sim, cfg := simulate(t, p, simulator.Options{})
		open(t, cfg)
		must(sim.Inject(simulator.Fault{Name: simulator.ExpiredToken}))
		open(t, cfg)
		must(sim.Inject(simulator.Fault{Name: simulator.Throttle}))
		_, err := tryOpen(t, cfg)
		if s := sim.Stats(p); s.Unauthorized != 1 || s.TokensIssued != 2 || s.Throttled != 1 || fault.Reason(err) != platforms.Throttled {
			t.Errorf("%s: %v after %+v", p, err, s)
		}
		throttled := New(cfg).Probe(t.Context())
		sim.Heal()
		if healed := New(cfg).Probe(t.Context()); fault.Reason(throttled) != platforms.Throttled || healed != nil {
			t.Errorf("%s: probes gave %v, then %v", p, throttled, healed)
		}
	}
}

func TestCheckNamesWhatIsWrongAndLeavesNoSocket(t *testing.T) {
	t.Parallel()
	sim, cfg := simulate(t, simulator.NICE, simulator.Options{})
	check := func(cfg Config, want string) {
		t.Helper()
		findings := New(cfg).Check(t.Context())
		last := findings[len(findings)-1]
		if got := fmt.Sprint(last.Subject, " ", last.Verdict, " ", last.Mend); !strings.HasPrefix(got, want) || strings.Contains(fmt.Sprint(findings), "MARKED") {
			t.Errorf("got %+v, want %q", findings, want)
		}
	}
	check(cfg, "nice stream ok")
	await(t, sim, simulator.NICE, func(s simulator.Stats) bool { return s.SocketsOpened == 1 && s.SocketsOpen == 0 })
	check(Config{URL: cfg.URL + "/wrong?key=MARKED", Account: cfg.Account}, "nice stream FAIL check HOLDLINE_NICE_STREAM_URL")
	check(Config{URL: cfg.URL, Account: account{}}, "nice stream FAIL have the stream's operator")
	check(Config{URL: cfg.URL, Account: nice.New(nice.Config{
		AccessKeyID: fixed("MARKED"), AccessKeySecret: fixed("MARKED"), TokenURL: sim.URL() + simulator.NICEAccessKeyPath,
	})}, "nice login FAIL check the credentials")
}

// account has one token for good.
type account struct{ expiry time.Time }

func (account) Name() string                { return "nice" }
func (account) Probe(context.Context) error { return nil }
func (account) DropToken(*oauth2.Token)     {}
func (a account) Token(context.Context) (*oauth2.Token, error) {
	return &oauth2.Token{AccessToken: "MARKED", Expiry: a.expiry, ExpiresIn: 3600}, nil
}

// deafStream accepts sockets and never reads them.
func deafStream(t *testing.T) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ws := must(websocket.Accept(w, r, nil))
		defer ws.CloseNow()
		<-t.Context().Done()
	}))
	t.Cleanup(server.Close)
	return "ws" + server.URL[4:]
}

func TestAStreamGetsThePongTimeoutToReadTheFirstFrame(t *testing.T) {
	t.Parallel()
	began := time.Now()
	open(t, Config{URL: deafStream(t), Feeds: []string{"agentStatus"}, PongTimeout: 50 * time.Millisecond, Account: account{}})
	if took := time.Since(began); took < 50*time.Millisecond || took >= 10*time.Second {
		t.Errorf("it got %v", took)
	}
}

func TestATokenThatIsDueServesAReconnectButNoReplacement(t *testing.T) {
	t.Parallel()
	cfg := Config{URL: deafStream(t), Account: account{expiry: time.Now().Add(10 * time.Minute)}}
	open(t, cfg)
	if _, err := New(cfg).stream.Open(t.Context(), platforms.OpenOptions{Replacing: true}); fault.Reason(err) != platforms.Unreachable {
		t.Errorf("got %v", err)
	}
}

func TestWhatAnEchoingGatewaySeesAndYields(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ws := must(websocket.Accept(w, r, nil))
		defer ws.CloseNow()
		send := func(text string) { _ = ws.Write(r.Context(), websocket.MessageText, []byte(text)) }
		send(fmt.Sprintf("[%q, %q]", r.URL.RawQuery, r.Header.Get("Authorization")))
		send(`{"type":`)
		send(`"` + strings.Repeat("x", platforms.MaxFrame) + `"`)
		for {
			_, frame, err := ws.Read(r.Context())
			if err != nil {
				return
			}
			send(`{"type":"echo","of":` + string(frame) + `}`)
		}
	}))
	defer server.Close()
	l := open(t, Config{URL: "ws" + server.URL[4:] + "/?b=1&a=%2F", Feeds: []string{"agentStatus", "queueMetrics"}, Account: account{}})
	defer l.Close()
	if err := l.Probe(t.Context()); err != nil || !l.RenewAt().IsZero() {
		t.Fatal(err, l.RenewAt())
	}
	for _, want := range []struct {
		kind  platforms.Kind
		event string
	}{
		{platforms.Live, `nice.event ["b=1&a=%2F", "Bearer MARKED"]`},
		{platforms.Malformed, ""},
		{platforms.Oversize, ""},
		{platforms.Live, `nice.echo {"type":"echo","of":{"subscribe":["agentStatus","queueMetrics"],"format":"json"}}`},
		{platforms.ProbeAnswer, ""},
	} {
		m, got := must(l.Read(t.Context())), ""
		for _, e := range m.Events {
			got += e.Topic + " " + string(e.Data)
		}
		if m.Kind != want.kind || got != want.event {
			t.Errorf("got %v %q, want %+v", m.Kind, got, want)
		}
	}
}

func TestNoTokenFollowsARedirect(t *testing.T) {
	t.Parallel()
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the other server was called") }))
	defer other.Close()
	server := httptest.NewServer(http.RedirectHandler(other.URL, http.StatusTemporaryRedirect))
	defer server.Close()
	_, err := tryOpen(t, Config{URL: "ws" + server.URL[4:] + "?key=MARKED", Account: account{}})
	if err == nil || !strings.Contains(err.Error(), "redirects are not followed") || strings.Contains(err.Error(), "MARKED") {
		t.Errorf("got %v", err)
	}
}

func TestOpenReturnsOnlyOnceTheStreamHasReadTheFirstFrame(t *testing.T) {
	t.Parallel()
	sim, cfg := simulate(t, simulator.NICE, simulator.Options{Heartbeat: simulator.Off})
	for sockets := 1; sockets <= 20; sockets++ {
		open(t, cfg)
		if got := sim.Stats(simulator.NICE).Subscriptions; got != sockets*len(cfg.Feeds) {
			t.Fatalf("%d open links have %d subscriptions", sockets, got)
		}
	}
}
