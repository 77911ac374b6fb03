package rows

import (
	"time"

	"github.com/holdline/holdline/internal/directory"
	"github.com/holdline/holdline/internal/wire"
)

// The states of an agent.
const (
	ready    = "ready"
	busy     = "busy"
	notReady = "not_ready"
	offline  = "offline"
	unknown  = "unknown"
)

// agentRow and queueRow are the data of events. Nil is a value that the platform
// has not given.
type agentRow struct {
	ID     string  `json:"id"`
	Name   *string `json:"name"`
	State  string  `json:"state"`
	Detail *string `json:"detail"`
	Since  *string `json:"since"`
}

type queueRow struct {
	ID   string  `json:"id"`
	Name *string `json:"name"`
	counts
	OldestWaitingSince *string           `json:"oldestWaitingSince"`
	ByMedia            map[string]counts `json:"byMedia"`
}

type counts struct {
	Waiting     *int64 `json:"waiting"`
	Interacting *int64 `json:"interacting"`
}

func textOrNull(text string) *string {
	if text == "" {
		return nil
	}
	return new(directory.Shorten(text))
}

func textOf(field *string) string {
	if field == nil {
		return ""
	}
	return *field
}

func timeOrNull(t time.Time) *string {
	// Platforms write an unset time as the start of year 1, 1900 or 1970.
	if t.Unix() <= 0 {
		return nil
	}
	var buffer [32]byte
	quoted := wire.Time{Time: t}.AppendJSON(buffer[:0])
	return new(string(quoted[1 : len(quoted)-1]))
}

// plus adds what is known.
func plus(a, b *int64) *int64 {
	switch {
	case a == nil:
		return b
	case b == nil:
		return a
	}
	return new(*a + *b)
}
