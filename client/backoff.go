package client

import (
	"hash/fnv"
	"math/rand/v2"
	"time"

	"github.com/cenkalti/backoff/v4"
)

// exhaustedAfter is the number of failures in a row that is reported as exhausted.
const exhaustedAfter = 5

func seed(text string) uint64 {
	h := fnv.New64a()
	h.Write([]byte(text))
	return h.Sum64()
}

// podOffset keeps pods that fail together from returning together.
func podOffset(podID string) time.Duration {
	return time.Duration(seed(podID)%500) * time.Millisecond
}

// retry yields the delays between one activity's attempts. It never gives up.
type retry struct {
	doubling *backoff.ExponentialBackOff
	random   *rand.Rand
	jitter   time.Duration
	offset   time.Duration
	failures int
}

func newRetry(t Timing, podID, activity string) *retry {
	return &retry{
		// The library's own jitter cannot be seeded and would overshoot the cap.
		doubling: backoff.NewExponentialBackOff(
			backoff.WithInitialInterval(t.BackoffBase), backoff.WithMaxInterval(t.BackoffMax), backoff.WithMultiplier(2),
			backoff.WithRandomizationFactor(0), backoff.WithMaxElapsedTime(0)),
		random: rand.New(rand.NewPCG(seed(podID), seed(activity))),
		jitter: t.BackoffJitter,
		offset: podOffset(podID),
	}
}

// next counts a failure and returns the delay before the next attempt.
func (r *retry) next() time.Duration {
	r.failures++
	spread := r.offset + time.Duration(r.random.Int64N(int64(r.jitter)+1))
	delay, limit := r.doubling.NextBackOff()+spread, r.doubling.MaxInterval
	if delay > limit {
		// At the cap the spread counts downward, by half the cap at the most.
		return limit - spread%(limit/2+1)
	}
	return delay
}

func (r *retry) exhausted() bool { return r.failures >= exhaustedAfter }

func (r *retry) reset() {
	r.failures = 0
	r.doubling.Reset()
}
