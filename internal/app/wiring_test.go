package app

import (
	"log/slog"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/holdline/holdline/internal/config"
	"github.com/holdline/holdline/metrics"
)

func TestEachPlatformHasItsOwnStaleCheckInterval(t *testing.T) {
	all := upstreams(config.Config{
		Genesys: &config.Genesys{StaleCheckInterval: time.Second}, NICE: &config.NICE{StaleCheckInterval: time.Minute},
	}, metrics.New(prometheus.NewRegistry(), "test"), slog.New(slog.DiscardHandler))
	if g, n := all[0].Timing.StaleCheckInterval, all[1].Timing.StaleCheckInterval; g != time.Second || n != time.Minute {
		t.Errorf("Genesys has %v and NICE %v", g, n)
	}
}
