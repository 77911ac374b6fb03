package drain

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheDrainsWaitGrowsWithPendingFramesAndMeasuredLatency(t *testing.T) {
	began := time.Now()
	l := ledger{acked: 1000}
	l.sent(100, 1100, began)
	if got := l.patience(); got != ackBase {
		t.Errorf("with no ACK ever, the wait is %v", got)
	}
	l.ack(1020, began.Add(time.Second))
	if got, want := l.patience(), ackBase+80*50*time.Millisecond; got != want || !l.outstanding() {
		t.Errorf("the wait is %v, want %v", got, want)
	}
	if l.ack(1010, began) || l.resumeFrom(1100) != 1020 {
		t.Errorf("an older ACK moved the cursor to %d", l.acked)
	}
	l.ack(1100, began.Add(5*time.Second))
	if got := l.patience(); got != ackBase || l.outstanding() {
		t.Errorf("with all acknowledged, the wait is %v", got)
	}
}

func TestCallersShareOnlyACallThatBeganAfterTheyAsked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		calls, release := 0, make(chan struct{})
		s := sharedCall[int]{call: func(context.Context) (int, error) {
			calls++
			<-release
			return calls, nil
		}}
		var callers sync.WaitGroup
		ask := func(want int) {
			callers.Go(func() {
				if got, _ := s.get(t.Context()); got != want {
					t.Errorf("got the answer of call %d, want %d", got, want)
				}
			})
			synctest.Wait()
		}
		ask(1)
		for range 10 {
			ask(2)
		}
		close(release)
		callers.Wait()
	})
}
