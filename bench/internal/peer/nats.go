package peer

import (
	"errors"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// startNATS serves core NATS, which stores nothing, over uncompressed WebSockets.
func startNATS(topic string) (fanOut, error) {
	s, nc, err := embedNATS(&server.Options{
		Host: loopback, Port: server.RANDOM_PORT,
		Websocket:     server.WebsocketOpts{Host: loopback, Port: server.RANDOM_PORT, NoTLS: true, HandshakeTimeout: time.Minute},
		WriteDeadline: time.Minute, MaxPending: 256 << 20,
	})
	if err != nil {
		return fanOut{}, err
	}
	return fanOut{strings.TrimPrefix(s.WebsocketURL(), "ws://"), func(frame []byte) error { return nc.Publish(topic, frame) }}, nil
}

// embedNATS starts a server and connects to it with no socket between.
func embedNATS(opts *server.Options) (*server.Server, *nats.Conn, error) {
	opts.NoLog, opts.NoSigs = true, true
	s, err := server.NewServer(opts)
	if err != nil {
		return nil, nil, err
	}
	s.Start()
	if !s.ReadyForConnections(30 * time.Second) {
		return nil, nil, errors.New("nats-server did not start")
	}
	nc, err := nats.Connect("", nats.InProcessServer(s))
	return s, nc, err
}
