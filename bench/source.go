package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/holdline/holdline/bench/internal/load"
	"github.com/holdline/holdline/internal/simulator"
)

const eventBytes = 400

// source is the simulated platform that feeds holdline and the peers alike. It
// sends nothing unasked, so its events are numbered from 1 without holes.
type source struct {
	*simulator.Simulator
	topics []string // one for each agent
}

func startSource(agents int) (*source, error) {
	sim, err := simulator.Start(simulator.Options{
		Agents: agents, Queues: simulator.Off, Rate: simulator.Off, RateLimit: 1_000_000, RecordSize: 1,
	})
	if err != nil {
		return nil, err
	}
	s := &source{Simulator: sim}
	for _, a := range sim.Agents() {
		s.topics = append(s.topics, simulator.RoutingStatusTopic(a.ID))
	}
	return s, nil
}

// send emits events over the first active topics in turn, at once if rate is 0.
// It returns the last serial number, even if ctx ends first.
func (s *source) send(ctx context.Context, events int, rate float64, active int) (last uint64, err error) {
	_, err = s.Burst(ctx, simulator.Burst{Count: events, Rate: rate, Size: eventBytes, Topics: s.topics[:active]})
	return s.last(), err
}

func (s *source) last() uint64 { return s.Stats(simulator.Genesys).Events }

// followers spreads consumers over the first followed topics. They expect the
// events after serial number after, sent over the first active topics in whole turns.
func (s *source) followers(consumers, followed, active int, after uint64) []load.Follower {
	const never = 1 << 62
	all := make([]load.Follower, consumers)
	for i := range all {
		topic := i % followed
		all[i] = load.Follower{Topic: s.topics[topic], Check: load.Check{First: after + 1 + uint64(topic), Stride: uint64(active)}}
		if topic >= active {
			all[i].Check.First = never
		}
	}
	return all
}

// awaitListener waits until every topic reaches a socket.
func (s *source) awaitListener(ctx context.Context) error {
	return s.Wait(ctx, simulator.Genesys, func(stats simulator.Stats) bool { return stats.Topics >= len(s.topics) })
}

// openChannel makes a channel with the first topic, for a peer's bridge to dial.
func (s *source) openChannel(ctx context.Context) (uri string, err error) {
	var answer struct {
		Token string `json:"access_token"`
		ID    string `json:"id"`
		URI   string `json:"connectUri"`
	}
	const channels = "/api/v2/notifications/channels"
	post := func(path, body string) error {
		req, err := http.NewRequestWithContext(ctx, http.MethodPost, s.URL()+path, strings.NewReader(body))
		if err != nil {
			return err
		}
		if c := s.Credentials(); answer.Token == "" {
			req.SetBasicAuth(c.GenesysClientID, c.GenesysClientSecret)
			req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		} else {
			req.Header.Set("Authorization", "Bearer "+answer.Token)
			req.Header.Set("Content-Type", "application/json")
		}
		data, err := fetch(req)
		if err != nil {
			return err
		}
		return json.Unmarshal(data, &answer)
	}
	if err := post("/oauth/token", "grant_type=client_credentials"); err != nil {
		return "", err
	}
	if err := post(channels, ""); err != nil {
		return "", err
	}
	uri = answer.URI
	return uri, post(channels+"/"+answer.ID+"/subscriptions", fmt.Sprintf(`[{"id":%q}]`, s.topics[0]))
}

var direct = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

func fetch(req *http.Request) ([]byte, error) {
	resp, err := direct.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s %s: %s", req.Method, req.URL.Path, resp.Status)
	}
	return io.ReadAll(resp.Body)
}
