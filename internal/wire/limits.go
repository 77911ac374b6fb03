package wire

import "time"

// What the server accepts from one client.
const (
	// MaxClientFrame bounds a message and a POST body, in bytes.
	MaxClientFrame = 256 << 10
	// MaxFilters bounds the topic filters of a connection or POST.
	MaxFilters = 1000
	// MaxFrameRate bounds frames a second, RFC 6455 pings included.
	MaxFrameRate = 1000
	// MaxIDBytes bounds a clientSessionId and a SEND's id.
	MaxIDBytes = 256
	// MaxSequenceID is the largest integer that every JSON parser keeps exact.
	MaxSequenceID = 1<<53 - 1
	// FirstFrameTimeout is how long a new connection may stay silent.
	FirstFrameTimeout = 10 * time.Second
)

// ClientTopicPrefix begins every topic that a client may SEND to.
const ClientTopicPrefix = "client."
