// Package app wires the parts into one service and orders its start and its drain.
package app

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"golang.org/x/sync/errgroup"

	"github.com/holdline/holdline/drain"
	"github.com/holdline/holdline/internal/auth"
	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/config"
	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/internal/feedstatus"
	"github.com/holdline/holdline/internal/identity"
	"github.com/holdline/holdline/internal/ingest"
	"github.com/holdline/holdline/internal/status"
	"github.com/holdline/holdline/metrics"
)

// App is one pod.
type App struct {
	cfg      config.Config
	version  string
	logger   *slog.Logger
	registry *prometheus.Registry
	metrics  *metrics.Metrics
	started  time.Time

	consumers, admin net.Listener
	certificate      *certificate // nil without TLS

	parts    atomic.Pointer[parts] // nil until the pod has started
	openErr  atomic.Pointer[error] // why the log could not be opened, until it is
	draining atomic.Bool
	pulse    atomic.Pointer[time.Time]
	gaps     recentGaps
	recent   status.Recent
}

// parts are what needs the log.
type parts struct {
	log    *eventlog.Log
	tail   *eventlog.Tail
	guard  *identity.Guard
	ingest *ingest.Ingest      // nil on a gateway
	auth   *auth.Authenticator // nil with the ingest role
	feeds  feedstatus.Board    // stays empty with the ingest role
	server *drain.Server       // nil with the ingest role
}

// New binds both ports. Call Run, which also releases them.
func New(cfg config.Config, version string, logger *slog.Logger) (*App, error) {
	a := &App{cfg: cfg, version: version, logger: logger, registry: prometheus.NewRegistry(), started: time.Now()}
	a.pulse.Store(&a.started)
	a.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	a.metrics = metrics.New(a.registry, cfg.Tenant)
	a.metrics.BuildInfo.WithLabelValues(version, string(cfg.Role)).Set(1)
	var err error
	if cfg.TLS != nil {
		a.certificate, err = loadCertificate(*cfg.TLS, logger)
		if err != nil {
			return nil, err
		}
	}
	a.consumers, err = net.Listen("tcp", cfg.Listen)
	if err != nil {
		return nil, fmt.Errorf("HOLDLINE_LISTEN: %w; set it to a free address of this host", err)
	}
	a.admin, err = net.Listen("tcp", cfg.AdminListen)
	if err != nil {
		a.consumers.Close()
		return nil, fmt.Errorf("HOLDLINE_ADMIN_LISTEN: %w; set it to a free address of this host", err)
	}
	a.consumers = paced(a.consumers)
	if a.certificate != nil {
		a.consumers = a.certificate.secure(a.consumers)
	}
	return a, nil
}

// Addrs returns the addresses of the consumer port and the admin port.
func (a *App) Addrs() (consumers, admin string) {
	return a.consumers.Addr().String(), a.admin.Addr().String()
}

// Run serves until ctx ends and then drains. It returns nil after a clean drain,
// and identity.ErrForeign if the credentials are not of the log's organisation.
func (a *App) Run(ctx context.Context) error {
	// work outlasts ctx: the drain needs the log, the tail and the ports.
	work, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	loops, work := errgroup.WithContext(work)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(work, cancel)()

	loops.Go(func() error { return a.serve(work, a.consumers, a.consumerRoutes()) })
	loops.Go(func() error { return a.serve(work, a.admin, a.adminRoutes()) })
	loops.Go(func() error { return a.keepPulse(work) })
	if a.certificate != nil {
		loops.Go(func() error { a.certificate.renew(work); return nil })
	}
	consumers, admin := a.Addrs()
	a.logger.Info("listening", "consumers", consumers, "admin", admin, "tenant", a.cfg.Tenant, "role", a.cfg.Role, "version", a.version)

	p, err := a.assemble(ctx)
	if err == nil {
		defer p.log.Close()
		err = a.operate(ctx, work, loops, p)
	} else if ctx.Err() != nil {
		err = nil
	}
	stop()
	return errors.Join(err, loops.Wait())
}

func (a *App) assemble(ctx context.Context) (*parts, error) {
	p := &parts{}
	err := a.openLog(ctx, p)
	if err != nil {
		return nil, err
	}
	p.tail.Subscribe(a.observe)
	c, credentials := followCredentials(a.cfg)
	all := upstreams(c, a.metrics, a.logger)
	p.guard = identity.New(identity.Options{
		Log: p.log, Upstreams: all, Credentials: credentials, MoveFrom: c.Log.MoveFrom,
		Tenant: c.Tenant, PodID: c.PodID, Metrics: a.metrics, Logger: a.logger,
	})
	for i, u := range all {
		all[i].Admit = p.guard.Admit(u.Platform.Name())
	}
	if a.cfg.Role != config.RoleIngest {
		p.auth = newAuthenticator(c.Auth)
		for _, warning := range p.auth.Warnings() {
			a.logger.Warn(warning)
		}
		p.server = drain.New(drain.Options{
			Log: p.log, Tail: p.tail, Metrics: a.metrics, Logger: a.logger,
			Auth:           p.auth,
			Status:         &p.feeds,
			AllowedOrigins: c.Auth.AllowedOrigins,
			PingInterval:   c.Timing.PingInterval, PongTimeout: c.Timing.PongTimeout,
			DrainSpread: c.Drain.Spread, DrainTimeout: c.Drain.Timeout,
			UpgradeRate: c.Admission.UpgradeRate, MaxConnections: c.Admission.MaxConnections,
		})
	}
	if a.cfg.Role != config.RoleGateway {
		p.ingest, err = ingest.New(ingest.Options{
			Log: p.log, Tail: p.tail, Upstreams: all, PodID: a.cfg.PodID,
			BufferBytes: int(a.cfg.Log.BufferBytes), Alone: a.cfg.Log.NATS == nil, Metrics: a.metrics, Logger: a.logger,
		})
		if err != nil {
			p.log.Close()
		}
	}
	return p, err
}

// openLog keeps trying an external server, which may simply start after us.
func (a *App) openLog(ctx context.Context, p *parts) (err error) {
	for pause := 250 * time.Millisecond; ; pause = min(2*pause, 5*time.Second) {
		p.log, err = eventlog.Open(ctx, logOptions(a.cfg, a.metrics, a.logger))
		if err == nil {
			p.tail, err = eventlog.NewTail(ctx, p.log)
			if err == nil {
				a.openErr.Store(nil)
				return nil
			}
			p.log.Close()
		}
		if a.cfg.Log.NATS == nil || errors.Is(err, eventlog.ErrUnusable) || ctx.Err() != nil {
			return err
		}
		a.openErr.Store(new(err))
		a.metrics.Log.Reachable.Set(0)
		a.logger.Error("the log cannot be opened yet", "error", err, "retry_in", pause.String())
		clock.Sleep(ctx, pause)
	}
}

// operate runs the parts until ctx ends, and drains them.
func (a *App) operate(ctx, work context.Context, loops *errgroup.Group, p *parts) error {
	loops.Go(func() error { return p.log.Run(work) })
	loops.Go(func() error { return p.tail.Run(work) })
	loops.Go(func() error { p.guard.Run(work); return nil })
	serving, cutConsumers := context.WithCancel(work)
	defer cutConsumers()
	if p.server != nil {
		loops.Go(func() error { return p.server.Run(serving) })
		loops.Go(func() error { return ingest.WatchStatus(work, p.log, &p.feeds) })
		loops.Go(func() error { return a.watchAuth(work, p.auth) })
	}
	if !a.awaitAdmission(ctx, p) {
		a.draining.Store(true)
		return p.guard.Err()
	}
	ingesting, stopIngesting := context.WithCancel(work)
	defer stopIngesting()
	ingested := make(chan error, 1)
	if p.ingest != nil {
		go func() { ingested <- p.ingest.Run(ingesting) }()
	}
	a.parts.Store(p)
	a.logger.Info("ready")

	var err error
	select {
	case <-ctx.Done():
	case <-p.guard.Expelled():
		a.logger.Error("this pod has to stop", "error", p.guard.Err())
	case err = <-ingested: // it has failed; the consumers still get their checkpoints
		ingested <- nil
	}
	a.draining.Store(true)
	a.metrics.Downstream.Draining.Set(1)
	a.logger.Info("draining")
	defer time.AfterFunc(a.cfg.Drain.Timeout, stopIngesting).Stop()
	if p.ingest != nil {
		p.ingest.Offer() // the handover runs beside the consumers' drain
	}
	switch {
	case !p.guard.MayServe():
		cutConsumers()
		stopIngesting()
	case p.server != nil:
		p.server.Drain(work)
	}
	if p.ingest != nil {
		p.ingest.Finish()
		err = errors.Join(err, <-ingested)
	}
	a.logger.Info("drained")
	return errors.Join(p.guard.Err(), err)
}

// awaitAdmission reports whether the pod may use the log. One that has to wait for
// a platform's answer counts as started meanwhile, so that no probe depends on
// that platform.
func (a *App) awaitAdmission(ctx context.Context, p *parts) bool {
	if !clock.Await(ctx, p.guard.Started()) || p.guard.Err() != nil {
		return false
	}
	if p.guard.MayServe() {
		return true
	}
	a.parts.Store(p)
	select {
	case <-p.guard.Admitted():
		return true
	case <-p.guard.Expelled():
	case <-ctx.Done():
	}
	return false
}
