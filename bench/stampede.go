package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/holdline/holdline/bench/internal/load"
)

const (
	stampedeRate = 100 // events a second, missed and live
	// missedPace stores the missed events faster than they would come, yet slowly
	// enough that the log holds them in many small batches, as it then would.
	missedPace = 1000
)

// herd is consumers that all resume from the same place while others are live.
type herd struct {
	resuming, live, missed int
	restart                bool
}

func stampede(s scale) scenario {
	warm := herd{resuming: s.of(5000), live: s.of(100), missed: s.of(30 * stampedeRate)}
	cold := warm
	cold.restart = true
	trials := []trial{{name: "from memory", run: warm.run}, {name: "after a restart", run: cold.run}}
	// Reads are shared if a herd makes no more than a few consumers would alone.
	mostReads := max(10, float64(warm.resuming)/100)
	// The pod's ring and page cache, and an allowance for each connection.
	mostMemory := 64 + float64(warm.resuming)*64*kib/mib
	return scenario{
		name: "stampede",
		method: fmt.Sprintf("%d consumers resume at once, %d events behind (%g s at %d a second, stored at %d a second), while events go on at that "+
			"rate. Latency is that of %d live consumers until the last of the others has caught up. The limits read \"shared\" as one log read per "+
			"hundred consumers, \"flowing\" as a p99 of a second, and \"bounded\" as 64 MiB plus 64 KiB a connection.",
			warm.resuming, warm.missed, float64(warm.missed)/stampedeRate, stampedeRate, missedPace, warm.live),
		columns: []metric{caughtUp, wallTime, cpuPerDelivery, logReads, latencyP50, latencyP99, latencyMax, memoryPeak, memoryGrowth, generatorCores},
		trials:  trials,
		judge: func(r results) (all []verdict) {
			for _, t := range trials {
				of := func(m metric) float64 { return r.median(t.name, m) }
				all = append(all,
					atLeast("Consumers that catch up, "+t.name, of(caughtUp), float64(warm.resuming), "in "+figure(of(wallTime))+" ms"),
					atMost("Log reads, "+t.name, of(logReads), mostReads, ""),
					atMost("Live p99 latency in ms, "+t.name, of(latencyP99), 1000, "longest "+figure(of(latencyMax))),
					atMost("Growth of peak RSS in MiB, "+t.name, of(memoryGrowth), mostMemory, "peak "+figure(of(memoryPeak))))
			}
			return all
		},
	}
}

func (h herd) run(ctx context.Context, r *rig) (sample, error) {
	resume, err := fillLog(ctx, r, h.missed, missedPace)
	if err == nil && h.restart {
		err = r.restartHoldline(ctx)
	}
	if err != nil {
		return nil, err
	}
	live, err := r.joinLive(ctx, h.live)
	if err != nil {
		return nil, err
	}
	var resumed *load.Crowd
	var took time.Duration
	latencies := live.Time()
	c, err := r.measure(ctx, 8*time.Second, func() (err error) {
		stopFlow := flow(ctx, r.source)
		began := time.Now()
		if resumed, err = r.join(ctx, resume, r.source.followers(h.resuming, 1, 1, 0), h.resuming); err == nil {
			err = resumed.Until(ctx, func(t load.Tally) bool { return t.Resumed == h.resuming })
		}
		took = time.Since(began)
		if err = errors.Join(err, stopFlow()); err != nil {
			return fmt.Errorf("catch up: %w", err)
		}
		return errors.Join(live.Await(ctx, r.source.last()), resumed.Await(ctx, r.source.last()))
	})
	if err != nil {
		return nil, err
	}
	reads, err := r.logReads(ctx)
	if err == nil && h.restart && reads == 0 {
		err = errNoLogReads
	}
	tally := resumed.Tally()
	return withLatencies(sample{
		caughtUp: float64(tally.Resumed), wallTime: millis(took), logReads: reads,
		cpuPerDelivery: micros(c.cpu) / float64(tally.Deliveries+live.Tally().Deliveries),
		memoryPeak:     c.after.peak / mib, memoryGrowth: (c.after.peak - c.before.rss) / mib, generatorCores: c.generator,
	}, latencies()), err
}

// flow sends live events until stop is called.
func flow(ctx context.Context, s *source) (stop func() error) {
	ctx, cancel := context.WithCancel(ctx)
	ended := make(chan error, 1)
	go func() {
		_, err := s.send(ctx, stampedeRate*int(runTimeout/time.Second), stampedeRate, 1)
		ended <- err
	}()
	return func() error {
		cancel()
		if err := <-ended; !errors.Is(err, context.Canceled) {
			return err
		}
		return nil
	}
}
