package eventlog

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/metrics"
)

// A round takes a second. While the log is healthy, writes are probed and upkeep
// is done only once in so many rounds.
const (
	probeRounds  = 3
	upkeepRounds = 10
)

var errDisconnected = errors.New("there is no connection to NATS")

// Health is the log as it was last seen, at most a few seconds ago.
type Health struct {
	// Reachable means that the log can be read and takes writes.
	Reachable bool
	// Err says why the log is not reachable, and is nil if it is. It may name
	// servers and subjects, but no secret.
	Err error
	// Replicas is how many copies the log should have.
	Replicas int
	// Bounds are those of the last time that it could be read.
	Bounds
}

// Health does not wait for the server.
func (l *Log) Health() Health {
	h := *l.health.Load()
	if !l.nc.IsConnected() {
		h.Reachable, h.Err = false, errDisconnected
	}
	return h
}

// Run watches the log's health and repairs what it can, until ctx ends or the
// connection is closed for good.
func (l *Log) Run(ctx context.Context) error {
	reachable := true
	for round := 0; clock.Sleep(ctx, time.Second); round++ {
		if l.nc.IsClosed() {
			return fmt.Errorf("the NATS connection is closed for good: %w", errors.Join(nats.ErrConnectionClosed, l.nc.LastError()))
		}
		readErr := l.probeReads(ctx)
		err := readErr
		if err == nil && (!reachable || round%probeRounds == 0 || l.failedWrite.Load().recent() != nil) {
			err = l.probeWrites(ctx)
		}
		// A bucket that elects a leader misses one probe while the log works on.
		if readErr == nil && err != nil && reachable {
			err = l.probeWrites(ctx)
		}
		if ctx.Err() != nil {
			return nil
		}
		err = l.publishHealth(err)
		switch {
		case err != nil && reachable:
			l.opts.Logger.Error("the log is unreachable", "error", err)
		case err == nil && !reachable:
			l.opts.Logger.Info("the log is reachable again")
		}
		reachable = err == nil
		if !reachable || round%upkeepRounds == upkeepRounds-1 {
			if err := l.repair(ctx, readErr); err != nil && ctx.Err() == nil {
				l.opts.Logger.Warn("the log could not be mended", "error", err)
			}
		}
	}
	return nil
}

// publishHealth sets Health and the gauges by the result of the probes, and
// returns that result with its likely cause.
func (l *Log) publishHealth(err error) error {
	err = l.explain(err)
	v := l.view()
	bounds := v.bounds()
	wanted, current := l.replicas(v.info)
	l.health.Store(&Health{Reachable: err == nil, Err: err, Replicas: wanted, Bounds: bounds})
	m := &l.opts.Metrics.Log
	m.Reachable.Set(metrics.Bool(err == nil))
	m.Bytes.Set(float64(bounds.Bytes))
	m.MaxBytes.Set(float64(bounds.MaxBytes))
	m.Retention.Set(bounds.MaxAge.Seconds())
	m.Created.Set(float64(bounds.Created.Unix()))
	m.Replicas.WithLabelValues("wanted").Set(float64(wanted))
	m.Replicas.WithLabelValues("current").Set(float64(current))
	var age time.Duration
	if !bounds.OldestTime.IsZero() {
		age = time.Since(bounds.OldestTime)
	}
	m.OldestAge.Set(age.Seconds())
	return err
}

// storeFault leaves out the server's verdict on its connections. That check has
// a millisecond and so fails on a busy machine, and Bounds has just made it moot.
func storeFault(h *server.HealthStatus) error {
	for _, fault := range h.Errors {
		if fault.Type != server.HealthzErrorConn {
			return errors.New(fault.Error)
		}
	}
	return nil
}

// repair acts on the result of probeReads. JetStream gives up on a stream
// for good after a failed write, so the embedded server is restarted once its
// disk takes writes again.
func (l *Log) repair(ctx context.Context, fault error) error {
	switch {
	case fault == nil, errors.Is(fault, jetstream.ErrStreamNotFound):
		return l.upkeep(ctx)
	case l.embedded == nil, errors.Is(fault, context.DeadlineExceeded), probeWrite(l.embedded.dir.path, 1<<20) != nil:
		return nil
	}
	l.opts.Logger.Warn("restarting the embedded log", "cause", fault)
	l.embedded.stop()
	if err := l.embedded.dir.scrub(l.opts.Logger); err != nil {
		l.opts.Logger.Warn("the embedded log could not be checked", "error", err)
	}
	if err := l.embedded.start(); err != nil {
		return err
	}
	for range 20 {
		if l.nc.IsConnected() || !clock.Sleep(ctx, retryPause) {
			break
		}
	}
	return l.upkeep(ctx)
}

// upkeep creates what has been deleted, and makes up for what could not be done
// at the time: replicas, and the newest epoch in the log's metadata.
func (l *Log) upkeep(ctx context.Context) error {
	if _, err := l.provision(ctx, false); err != nil {
		return err
	}
	v, err := l.verify(ctx)
	if err == nil && len(v.epochs) > 0 {
		err = l.updateMetadata(ctx, v.epochs)
	}
	if err != nil || l.opts.Passive {
		return err
	}
	return l.raiseReplicas(ctx)
}
