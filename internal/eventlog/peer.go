package eventlog

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"strings"

	"github.com/nats-io/nats.go"
)

// Messages between a tenant's pods use core NATS, so they can be lost and are never
// stored. Each is sent in parts that fit any server. A part begins with the
// message's random id, its own index and the number of parts.
const (
	partHeader = 12
	// maxPeerParts is more than a message with the largest event needs.
	maxPeerParts = 32
	// maxPartial bounds the messages that are being put together.
	maxPartial = 8
)

// peerSubject is that of one pod or, for "", of all.
func (l *Log) peerSubject(pod string) string {
	prefix := strings.TrimSuffix(l.names.peer, ">")
	if pod == "" {
		return prefix + "all"
	}
	sum := sha256.Sum256([]byte(pod))
	return prefix + hex.EncodeToString(sum[:12])
}

// Tell sends data to the named pod or, for "", to every pod. It can block while the
// connection is congested.
func (l *Log) Tell(pod string, data []byte) error {
	subject, id, parts := l.peerSubject(pod), rand.Uint64(), (len(data)+maxBody-1)/maxBody
	for i := range parts {
		body := data[i*maxBody : min((i+1)*maxBody, len(data))]
		part := binary.BigEndian.AppendUint64(make([]byte, 0, partHeader+len(body)), id)
		part = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(part, uint16(i)), uint16(parts))
		if err := l.nc.Publish(subject, append(part, body...)); err != nil {
			return err
		}
	}
	return nil
}

// Listen calls handle, from one goroutine, with each message that is sent to the
// named pod or, for "", to every pod, until stop is called.
func (l *Log) Listen(pod string, handle func(data []byte)) (stop func(), err error) {
	type partial struct {
		data []byte
		next uint16
	}
	partials := map[uint64]partial{}
	sub, err := l.nc.Subscribe(l.peerSubject(pod), func(m *nats.Msg) {
		if len(m.Data) < partHeader {
			return
		}
		id, index, parts := binary.BigEndian.Uint64(m.Data), binary.BigEndian.Uint16(m.Data[8:]), binary.BigEndian.Uint16(m.Data[10:])
		p := partials[id]
		delete(partials, id)
		if index != p.next || parts > maxPeerParts {
			return
		}
		if parts == 1 {
			handle(m.Data[partHeader:])
			return
		}
		p = partial{append(p.data, m.Data[partHeader:]...), index + 1}
		if p.next == parts {
			handle(p.data)
			return
		}
		if len(partials) == maxPartial {
			clear(partials) // their remaining parts have been lost
		}
		partials[id] = p
	})
	if err != nil {
		return nil, err
	}
	return func() { _ = sub.Unsubscribe() }, sub.SetPendingLimits(4096, 32<<20)
}
