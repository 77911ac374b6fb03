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

	running sync.Mutex // held during a call
	mu      sync.Mutex
	next    func() (T, error) // the call that has not begun yet, if any
}

// get needs the same ctx from every caller, and a call that bounds its own time.
func (s *sharedCall[T]) get(ctx context.Context) (T, error) {
	s.mu.Lock()
	if s.next == nil {
		s.next = sync.OnceValues(func() (T, error) {
			s.running.Lock()
			defer s.running.Unlock()
			s.mu.Lock()
			s.next = nil
			s.mu.Unlock()
			return s.call(ctx)
		})
	}
	next := s.next
	s.mu.Unlock()
	return next()
}
