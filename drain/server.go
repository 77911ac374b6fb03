// Package drain is the downstream server. It admits consumers, serves them the
// log from their cursors, and hands them on, one by one, when the pod stops.
//
// It is a part of the holdline service and is not meant for outside use. Applications
// use package consumer.
package drain

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"runtime"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"

	"github.com/holdline/holdline/internal/auth"
	"github.com/holdline/holdline/internal/cork"
	"github.com/holdline/holdline/internal/defaults"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/fanout"
	"github.com/holdline/holdline/internal/feedstatus"
	"github.com/holdline/holdline/internal/session"
	"github.com/holdline/holdline/internal/wire"
	"github.com/holdline/holdline/metrics"
)

// Options configures a Server. Log, Tail, Auth and Metrics are required.
type Options struct {
	Log *eventlog.Log
	// Tail follows Log. The caller runs it.
	Tail    *eventlog.Tail
	Auth    *auth.Authenticator
	Metrics *metrics.Metrics
	// Status is what STATUS frames tell. If it is nil there are none.
	Status *feedstatus.Board
	// Logger is silent if nil.
	Logger *slog.Logger
	// AllowedOrigins are lower-case path.Match patterns for a browser origin's
	// host or scheme://host. The request's own host is always allowed.
	AllowedOrigins []string
	// PingInterval and PongTimeout are 25 and 10 seconds if zero.
	PingInterval, PongTimeout time.Duration
	// DrainSpread is the most time over which a drain spreads its closes. Zero
	// closes all at once.
	DrainSpread time.Duration
	// DrainTimeout caps a whole drain. It is 45 seconds if zero.
	DrainTimeout time.Duration
	// UpgradeRate is upgrades a second, 500 if zero.
	UpgradeRate int
	// MaxConnections is 20,000 if zero.
	MaxConnections int
}

// Server serves the WebSocket, Server-Sent Events, the POST resume and current state.
type Server struct {
	opts                                      Options
	metrics                                   *metrics.Downstream
	rtt                                       prometheus.Observer
	hub                                       *fanout.Hub
	sessions                                  *session.Store
	bounds                                    sharedCall[eventlog.Bounds]
	oldest                                    sharedCall[uint64]
	upgrades                                  *rate.Limiter
	posts, states, searches, largeFirstFrames slots
	started                                   time.Time
	registry                                  *registry
	writers                                   *writers
	runs                                      cork.Cache
	// outageLimit is how long consumers wait here for a log that does not answer.
	outageLimit time.Duration

	// ctx bounds all that is done for consumers. Connections outlive their
	// requests, so it cannot come from there.
	ctx    context.Context
	cancel context.CancelFunc
}

// New returns a Server. It sends nothing until Run is called.
func New(opts Options) *Server {
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	opts.PingInterval = cmp.Or(opts.PingInterval, defaults.PingInterval)
	opts.PongTimeout = cmp.Or(opts.PongTimeout, defaults.PongTimeout)
	opts.DrainTimeout = cmp.Or(opts.DrainTimeout, defaults.DrainTimeout)
	opts.UpgradeRate = cmp.Or(opts.UpgradeRate, defaults.UpgradeRate)
	opts.MaxConnections = cmp.Or(opts.MaxConnections, defaults.MaxConnections)
	opts.Status = cmp.Or(opts.Status, new(feedstatus.Board))
	m := &opts.Metrics.Downstream
	m.Max.Set(float64(opts.MaxConnections))
	exportZeros(m)
	s := &Server{
		opts:     opts,
		metrics:  m,
		rtt:      opts.Metrics.HeartbeatRTT.WithLabelValues("downstream", ""),
		hub:      fanout.New(fanout.Options{Log: opts.Log, Tail: opts.Tail, Reads: m.LogReads}),
		sessions: session.NewStore(opts.Log.Sessions(), opts.Logger),
		bounds:   sharedCall[eventlog.Bounds]{call: opts.Log.Bounds},
		oldest:   sharedCall[uint64]{call: opts.Log.Oldest},
		upgrades: rate.NewLimiter(rate.Limit(opts.UpgradeRate), opts.UpgradeRate),
		posts:    make(slots, maxPosts),
		states:   make(slots, maxStates),
		searches: make(slots, maxSearches),
		started:  time.Now(),
		registry: newRegistry(m, opts.MaxConnections),
		writers:  newWriters(runtime.GOMAXPROCS(0), m.Delivered),

		largeFirstFrames: make(slots, maxLargeFirstFrames),
		outageLimit:      defaultOutageLimit,
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// Run writes to consumers until ctx ends. It then cuts any connection that is
// left, so Drain first.
func (s *Server) Run(ctx context.Context) error {
	var running sync.WaitGroup
	for range s.writers.count {
		running.Go(s.writers.run)
	}
	running.Go(func() { s.sessions.Run(s.ctx) })
	running.Go(s.watchStatus)
	running.Go(func() { (&lagMeter{server: s}).run(s.ctx) })
	s.watchLog(ctx)
	s.cancel()
	s.cutAll()
	<-s.registry.empty
	s.writers.stop()
	running.Wait()
	s.runs.Clear()
	return nil
}

// ServeHTTP serves /ws/v2/engagement and its /resume, /events and /state. It returns
// soon after a stream has begun: the connection is then the Server's.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch r.URL.Path {
	case wire.StreamPath:
		s.serveUpgrade(w, r)
	case wire.ResumePath:
		s.serveCORS(w, r, http.MethodPost, s.answerPost)
	case wire.EventsPath:
		s.serveCORS(w, r, http.MethodGet, s.answerEvents)
	case wire.StatePath:
		s.serveCORS(w, r, http.MethodGet, s.answerState)
	default:
		http.NotFound(w, r)
	}
}

// Counts returns the number of connections that are ESTABLISHED, DRAINING and
// FLUSHING.
func (s *Server) Counts() map[string]int { return s.registry.counts() }
