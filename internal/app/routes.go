package app

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/config"
	"github.com/holdline/holdline/internal/status"
	"github.com/holdline/holdline/internal/wire"
)

// pulseTimeout is how long the pod's own loops may hang before it is not live.
const pulseTimeout = 30 * time.Second

func (a *App) serve(ctx context.Context, l net.Listener, routes http.Handler) error {
	server := &http.Server{
		Handler:           routes,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       30 * time.Second,
		WriteTimeout:      time.Minute,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    256 << 10, // a query can stand for a whole first frame
		ErrorLog:          slog.NewLogLogger(a.logger.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(l) }()
	select {
	case err := <-failed:
		return fmt.Errorf("serve %s: %w", l.Addr(), err)
	case <-ctx.Done():
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), 500*time.Millisecond)
	defer cancel()
	_ = server.Shutdown(last) // Close ends whatever is left
	_ = server.Close()
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (a *App) consumerRoutes() http.Handler {
	mux := a.healthRoutes()
	if a.cfg.Role != config.RoleIngest {
		mux.HandleFunc(wire.StreamPath, a.serveConsumer)
		mux.HandleFunc(wire.ResumePath, a.serveConsumer)
	}
	return mux
}

func (a *App) serveConsumer(w http.ResponseWriter, r *http.Request) {
	if p := a.parts.Load(); p != nil {
		p.server.ServeHTTP(w, r)
		return
	}
	w.Header().Set("Retry-After", "1")
	http.Error(w, "starting", http.StatusServiceUnavailable)
}

func (a *App) adminRoutes() http.Handler {
	mux := a.healthRoutes()
	mux.Handle("GET /metrics", promhttp.HandlerFor(a.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 16}))
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	mux.Handle("/", status.Handler(a.report))
	return mux
}

func (a *App) healthRoutes() *http.ServeMux {
	mux := http.NewServeMux()
	for _, prefix := range []string{"GET /health", "GET /healthz"} {
		mux.Handle(prefix+"/live", probe(a.whyNotLive))
		mux.Handle(prefix+"/ready", probe(a.whyNotReady))
	}
	return mux
}

func probe(whyNot func() string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if why := whyNot(); why != "" {
			http.Error(w, why, http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	}
}

// whyNotLive need not ask about loops that have ended, or about a log connection
// that is closed for good: either ends the process.
func (a *App) whyNotLive() string {
	if time.Since(*a.pulse.Load()) > pulseTimeout {
		return "a loop is stuck"
	}
	return ""
}

func (a *App) whyNotReady() string {
	switch p := a.parts.Load(); {
	case a.draining.Load():
		return "draining"
	case p == nil:
		return "starting"
	case !p.log.Health().Reachable:
		return "the log is unreachable"
	}
	return ""
}

// keepPulse takes, each second, the locks that events pass through. If one is
// never released, the pulse stops.
func (a *App) keepPulse(ctx context.Context) error {
	for clock.Sleep(ctx, time.Second) {
		a.describe()
		a.pulse.Store(new(time.Now()))
	}
	return nil
}
