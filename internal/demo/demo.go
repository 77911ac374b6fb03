// Package demo runs the real service against the simulator, and narrates what
// happens when a link dies and when a consumer goes away and comes back.
package demo

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/holdline/holdline/internal/app"
	"github.com/holdline/holdline/internal/config"
	"github.com/holdline/holdline/internal/simulator"
)

// shortened lets a dead link be caught while someone is still watching.
var shortened = []string{
	"HOLDLINE_TENANT=demo", "HOLDLINE_POD_ID=demo",
	"HOLDLINE_PING_INTERVAL=2s", "HOLDLINE_PONG_TIMEOUT=2s", "HOLDLINE_BACKOFF_BASE=500ms", "HOLDLINE_BACKOFF_JITTER=250ms",
	"HOLDLINE_NICE_POLL_INTERVAL=1s", "HOLDLINE_RETENTION_BYTES=64MiB",
}

// Settings are the variables that the demo heeds.
var Settings = []string{"HOLDLINE_LISTEN", "HOLDLINE_ADMIN_LISTEN", "HOLDLINE_ALLOWED_ORIGINS"}

// Run tells the story on out and keeps serving until ctx ends. Of the
// environment it takes only Settings, so it cannot reach a tenant.
func Run(ctx context.Context, version string, out io.Writer, logger *slog.Logger) error {
	dir, err := os.MkdirTemp("", "holdline-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	sim, err := simulator.Start(simulator.Options{Heartbeat: 5 * time.Second})
	if err != nil {
		return err
	}
	defer sim.Close()
	env := append(append(sim.Env(), shortened...), "HOLDLINE_DATA_DIR="+dir)
	for _, name := range Settings {
		if value := os.Getenv(name); value != "" {
			env = append(env, name+"="+value)
		}
	}
	cfg, _, err := config.Load(env, "")
	if err != nil {
		return err
	}
	service, err := app.New(cfg, version, logger)
	if err != nil {
		return err
	}
	consumers, admin := service.Addrs()
	fmt.Fprintf(out, `holdline is running against a simulated Genesys Cloud and NICE CXone tenant.
  events       ws://%s/ws/v2/engagement
  status page  http://%s/
  simulator    %s/sim/
`, consumers, admin, sim.URL())

	group, running := errgroup.WithContext(ctx)
	group.Go(func() error { return service.Run(running) })
	group.Go(func() error {
		if err := (&story{out: out, sim: sim, url: consumers}).tell(running); running.Err() == nil {
			return err
		}
		return nil
	})
	return group.Wait()
}
