package eventlog

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	formatKey = "holdline.format"
	// sendWindow is how long the id of a SEND is remembered.
	sendWindow = 10 * time.Minute

	codeNoPeers      jetstream.ErrorCode = 10005
	codeNoResources  jetstream.ErrorCode = 10023
	codeNotClustered jetstream.ErrorCode = 10074
)

// names are a tenant's streams, buckets and subjects.
type names struct {
	stream, sessions, state, leases string
	log, upstream, client           string
	live, nudge                     string
}

func namesFor(tenant string) names {
	var escaped strings.Builder
	for _, c := range []byte(tenant) {
		if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || c == '-' {
			escaped.WriteByte(c)
		} else {
			fmt.Fprintf(&escaped, "_%02x", c)
		}
	}
	t := escaped.String()
	prefix := "holdline." + t
	return names{
		stream: "holdline_log_" + t, sessions: "holdline_sessions_" + t, state: "holdline_state_" + t, leases: "holdline_leases_" + t,
		log: prefix + ".log.>", upstream: prefix + ".log.upstream", client: prefix + ".log.client",
		live: prefix + ".live.>", nudge: prefix + ".nudge",
	}
}

// provision creates what is missing and, if update is set, brings the rest in
// line with the options.
func (l *Log) provision(ctx context.Context, update bool) error {
	// Buckets answer from their leader only, so that no read is stale.
	bucket := func(name string, maxBytes int64) jetstream.StreamConfig {
		return jetstream.StreamConfig{
			Name: "KV_" + name, Subjects: []string{"$KV." + name + ".>"},
			MaxMsgsPerSubject: 1, MaxBytes: maxBytes, Discard: jetstream.DiscardNew, AllowRollup: true, DenyDelete: true,
		}
	}
	sessions := bucket(l.names.sessions, 64<<20)
	sessions.MaxAge, sessions.Discard = max(l.opts.Retention, time.Hour), jetstream.DiscardOld
	leases := bucket(l.names.leases, 1<<20)
	if l.embedded != nil {
		leases.Storage = jetstream.MemoryStorage
	}
	log := jetstream.StreamConfig{
		Name: l.names.stream, Subjects: []string{l.names.log},
		MaxAge: l.opts.Retention, MaxBytes: l.opts.RetentionBytes, Duplicates: min(sendWindow, l.opts.Retention),
		FirstSeq: firstSequence(time.Now()), AllowDirect: true, DenyDelete: true,
		RePublish: &jetstream.RePublish{Source: l.names.log, Destination: l.names.live},
	}
	// The log goes first: if its format is newer, nothing else is touched.
	for _, cfg := range []jetstream.StreamConfig{log, sessions, bucket(l.names.state, 160<<20), leases} {
		if err := l.provisionStream(ctx, cfg, update); err != nil {
			return fmt.Errorf("stream %s: %w", cfg.Name, err)
		}
	}
	return nil
}

func (l *Log) provisionStream(ctx context.Context, cfg jetstream.StreamConfig, update bool) error {
	ctx, cancel := context.WithTimeout(ctx, 5*requestTimeout)
	defer cancel()
	cfg.Metadata = map[string]string{formatKey: strconv.Itoa(formatVersion)}
	info, err := l.streamInfo(ctx, cfg.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		err = l.withReplicas(cfg, 1, func(cfg jetstream.StreamConfig) error {
			_, err := l.js.CreateStream(ctx, cfg)
			return err
		})
		if !errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
			return err
		}
		info, err = l.streamInfo(ctx, cfg.Name) // another pod was faster
	}
	if err != nil {
		return err
	}
	if err := checkFormat(info); err != nil || !update {
		return err
	}
	// Starting from what is there keeps whatever an operator has added.
	was := info.Config
	next := was
	next.MaxAge, next.MaxBytes, next.Duplicates = cfg.MaxAge, cfg.MaxBytes, min(was.Duplicates, cfg.MaxAge)
	if cfg.Duplicates != 0 || cfg.MaxAge == 0 {
		next.Duplicates = cfg.Duplicates
	}
	return l.withReplicas(next, was.Replicas, func(cfg jetstream.StreamConfig) error {
		if cfg.MaxAge == was.MaxAge && cfg.MaxBytes == was.MaxBytes && cfg.Replicas == was.Replicas {
			return nil
		}
		_, err := l.js.UpdateStream(ctx, cfg)
		return err
	})
}

// withReplicas applies cfg with the configured number of replicas or else with
// the most, up to three and never under floor, that the server can place.
func (l *Log) withReplicas(cfg jetstream.StreamConfig, floor int, apply func(jetstream.StreamConfig) error) error {
	switch {
	case l.nc.ConnectedClusterName() == "" && l.opts.NATS.Replicas == 0, l.embedded != nil:
		cfg.Replicas = 1
		return apply(cfg)
	case l.opts.NATS.Replicas > 0:
		cfg.Replicas = l.opts.NATS.Replicas
		return apply(cfg)
	}
	cfg.Replicas = max(3, floor)
	err := apply(cfg)
	switch errorCode(err) {
	case codeNotClustered:
		cfg.Replicas = 1
	case codeNoPeers, codeNoResources:
		cfg.Replicas = max(2, floor)
	default:
		return err
	}
	return apply(cfg)
}

func (l *Log) streamInfo(ctx context.Context, name string) (*jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	stream, err := l.js.Stream(ctx, name)
	if err != nil {
		return nil, err
	}
	return stream.CachedInfo(), nil
}

func checkFormat(info *jetstream.StreamInfo) error {
	if err := knownFormat(info.Config.Metadata[formatKey]); err != nil {
		return fmt.Errorf("%w: %w", ErrUnusable, err)
	}
	return nil
}

func knownFormat(found string) error {
	if found != strconv.Itoa(formatVersion) {
		return fmt.Errorf("it has format %.20q and this release knows only format %d; run the newer release that wrote it", found, formatVersion)
	}
	return nil
}

func errorCode(err error) jetstream.ErrorCode {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		return api.ErrorCode
	}
	return 0
}
