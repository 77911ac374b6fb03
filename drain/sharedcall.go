package drain

import (
	"context"
	"sync"
)

// sharedCall lets concurrent callers share a question to the log. Unlike with
// singleflight, a caller only gets the answer to a call that began after it
// asked: an earlier one could find a cursor ahead that has since been issued.
type sharedCall[T any] struct {
	call func(context.Context) (T, error)

	mu sync.Mutex
	// last is the latest round; callers may join it until it has begun.
	last *round[T]
}

type round[T any] struct {
	begun bool
	done  chan struct{}
	value T
	err   error
}

// get needs the same ctx from every caller, and a call that bounds its own time.
func (s *sharedCall[T]) get(ctx context.Context) (T, error) {
	s.mu.Lock()
	earlier := s.last
	if earlier != nil && !earlier.begun {
		s.mu.Unlock()
		<-earlier.done
		return earlier.value, earlier.err
	}
	r := &round[T]{done: make(chan struct{})}
	s.last = r
	s.mu.Unlock()

	if earlier != nil {
		<-earlier.done
	}
	s.mu.Lock()
	r.begun = true
	s.mu.Unlock()
	r.value, r.err = s.call(ctx)
	close(r.done)
	return r.value, r.err
}
