package peer

import (
	"context"
	"net"
	"net/http"
	"time"

	"github.com/centrifugal/centrifuge"
)

// tuning is how Centrifuge gathers messages before a write: for how long, and
// with a timer or in a goroutine's loop. No one choice is best in every scenario.
type tuning struct {
	delay time.Duration
	timer bool
}

var tunings = map[Name]tuning{
	CentrifugeLoop:  {10 * time.Millisecond, false},
	CentrifugeTimer: {10 * time.Millisecond, true},
	CentrifugeSlow:  {50 * time.Millisecond, true},
}

// startCentrifuge serves JSON with history and recovery on. With a tuning, it also
// has each setting that the library documents as saving CPU or memory per connection.
func startCentrifuge(topic string, t tuning) (fanOut, error) {
	// At the default queue size and write timeout, a burst disconnects consumers.
	node, err := centrifuge.New(centrifuge.Config{ClientQueueMaxSize: 64 << 20})
	if err != nil {
		return fanOut{}, err
	}
	socket := centrifuge.WebsocketConfig{WriteTimeout: time.Minute}
	reply := centrifuge.ConnectReply{Credentials: &centrifuge.Credentials{}}
	if t.delay > 0 {
		socket.ReadBufferSize, socket.UseWriteBufferPool, socket.ProcessCommandsOffReadLoop = 512, true, true
		reply.WriteDelay, reply.WriteWithTimer, reply.MaxMessagesInFrame = t.delay, t.timer, -1
	}
	node.OnConnecting(func(context.Context, centrifuge.ConnectEvent) (centrifuge.ConnectReply, error) { return reply, nil })
	node.OnConnect(func(client *centrifuge.Client) {
		client.OnSubscribe(func(_ centrifuge.SubscribeEvent, answer centrifuge.SubscribeCallback) {
			answer(centrifuge.SubscribeReply{Options: centrifuge.SubscribeOptions{EnableRecovery: true}}, nil)
		})
	})
	if err := node.Run(); err != nil {
		return fanOut{}, err
	}
	l, err := net.Listen("tcp", loopback+":0")
	if err != nil {
		return fanOut{}, err
	}
	go http.Serve(l, centrifuge.NewWebsocketHandler(node, socket)) //nolint:errcheck // consumers notice if it ends
	history := centrifuge.WithHistory(10_000, 5*time.Minute)
	return fanOut{l.Addr().String(), func(frame []byte) error {
		_, err := node.Publish(topic, frame, history)
		return err
	}}, nil
}
