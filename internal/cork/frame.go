package cork

import (
	"encoding/binary"
	"math"
)

// First bytes of unfragmented frames, from RFC 6455 section 5.2.
const (
	finalText  = 0x81
	finalClose = 0x88
	finalPing  = 0x89
	finalPong  = 0x8a
)

// MaxHeader is the most that AppendText adds to a payload.
const MaxHeader = 10

// AppendText appends payload as one text message from a server.
func AppendText(b, payload []byte) []byte {
	switch n := len(payload); {
	case n < 126:
		b = append(b, finalText, byte(n))
	case n <= math.MaxUint16:
		b = binary.BigEndian.AppendUint16(append(b, finalText, 126), uint16(n))
	default:
		b = binary.BigEndian.AppendUint64(append(b, finalText, 127), uint64(n))
	}
	return append(b, payload...)
}

// Payload returns the payload of a frame that AppendText made.
func Payload(frame []byte) []byte {
	switch frame[1] {
	case 126:
		return frame[4:]
	case 127:
		return frame[MaxHeader:]
	}
	return frame[2:]
}

// AppendClose appends a close frame. The reason must be under 124 bytes.
func AppendClose(b []byte, code int, reason string) []byte {
	b = binary.BigEndian.AppendUint16(append(b, finalClose, byte(2+len(reason))), uint16(code))
	return append(b, reason...)
}

// AppendPing appends a ping. The payload must be under 126 bytes.
func AppendPing(b, payload []byte) []byte { return appendControl(b, finalPing, payload) }

// AppendPong appends the answer to a ping that had this payload.
func AppendPong(b, payload []byte) []byte { return appendControl(b, finalPong, payload) }

func appendControl(b []byte, first byte, payload []byte) []byte {
	return append(append(b, first, byte(len(payload))), payload...)
}
