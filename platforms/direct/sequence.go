package direct

import (
	"math/big"
	"time"

	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/fault"
)

// sequenceCheck notices a stream that still talks but has stopped advancing.
// It judges only messages that carry a sequence, so a quiet stream passes.
type sequenceCheck struct {
	staleAfter time.Duration
	highest    *big.Float // exact beyond 2^53, where nanosecond counters are
	roseAt     time.Time
}

// observe takes a message's sequence, as JSON, or nil if it has none.
func (c *sequenceCheck) observe(sequence []byte, now time.Time) error {
	if len(sequence) == 0 || len(sequence) > 40 {
		return nil
	}
	n, _, err := big.ParseFloat(string(sequence), 10, 128, big.ToNearestEven)
	switch {
	case err != nil: // not a number
	case c.highest == nil || n.Cmp(c.highest) > 0:
		c.highest, c.roseAt = n, now
	case now.Sub(c.roseAt) >= c.staleAfter:
		failure := fault.New(platforms.SequenceStuck, "the sequence has not risen for %v", c.staleAfter)
		failure.Since = c.roseAt
		return failure
	}
	return nil
}
