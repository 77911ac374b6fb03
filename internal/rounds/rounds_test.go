package rounds

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// setRate makes s see a steady rate of events.
func setRate(s *Schedule, perSecond uint64) { setLoad(s, perSecond, false) }

func setLoad(s *Schedule, perSecond uint64, replicated bool) {
	for i := range uint64(3) {
		s.Adjust(i*perSecond, replicated, time.Now().Add(time.Duration(i)*time.Second))
	}
}

func TestAppendsAreSpacedByTheRateOfEvents(t *testing.T) {
	const ms = time.Millisecond
	// Each rate has the time for a lone log, and for one with replicas.
	for rate, want := range map[uint64][2]time.Duration{
		0: {}, 60: {}, 70: {30 * ms, 60 * ms}, 400: {30 * ms, 60 * ms}, 690: {18 * ms, 18 * ms}, 1000: {9 * ms, 9 * ms}, 50_000: {9 * ms, 9 * ms},
	} {
		for i, replicated := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				var s Schedule
				setLoad(&s, rate, replicated)
				began := time.Now()
				for range 11 { // The first does not wait.
					s.AwaitAppend(t.Context())
				}
				if got := (time.Since(began) / 10).Round(ms); got != want[i] {
					t.Errorf("at %d events a second, replicated %t, appends are %v apart, want %v", rate, replicated, got, want[i])
				}
			})
		}
	}
}

func TestAnAppendWaitsForTheRoundsReadersButNotForAStuckOne(t *testing.T) {
	for reading, want := range map[time.Duration]time.Duration{time.Millisecond: time.Millisecond, time.Hour: minInterval} {
		synctest.Test(t, func(t *testing.T) {
			var s Schedule
			setRate(&s, 1000)
			r := s.join()
			<-r.begun
			time.AfterFunc(reading, func() { s.leave(r) })
			began := time.Now()
			s.AwaitAppend(t.Context())
			if got := time.Since(began); got != want {
				t.Errorf("with a reader that takes %v, the append waited %v, want %v", reading, got, want)
			}
			<-r.read
		})
	}
}

func TestReadingPromptlyReleasesTheReadersForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s Schedule
		setRate(&s, 100)
		s.AwaitAppend(t.Context())
		r, began := s.join(), time.Now()
		s.ReadPromptly()
		<-r.begun
		s.leave(r)
		if waited := time.Since(began); waited != 0 || s.join() != nil {
			t.Errorf("a reader waited %v, or has to wait again", waited)
		}
		s.AwaitAppend(t.Context())
		s.AwaitAppend(t.Context())
		if apart := time.Since(began); apart != maxInterval {
			t.Errorf("appends are %v apart meanwhile", apart)
		}
		time.Sleep(promptFor)
		if s.join() == nil {
			t.Error("reading in rounds does not resume")
		}
	})
}

// connect returns a connection that is enlisted in a busy schedule, and its peer.
func connect(t *testing.T) (s *Schedule, ours net.Conn, peer *net.TCPConn) {
	t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	ours, err1 := net.Dial("tcp", listener.Addr().String())
	peer, err2 := listener.AcceptTCP()
	if err := errors.Join(err1, err2, ours.SetDeadline(time.Now().Add(time.Minute))); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { ours.Close(); peer.Close() })
	s, ours = &Schedule{}, Wrap(ours)
	setRate(s, 1000)
	Enlist(NewContext(t.Context(), s), ours)
	return s, ours, peer
}

// exchange sends one byte and reads it, which leaves the connection drained.
func exchange(t *testing.T, ours, peer net.Conn) {
	t.Helper()
	_, _ = peer.Write([]byte("x"))
	n, err := ours.Read(make([]byte, 16))
	if n != 1 || err != nil {
		t.Fatalf("read %d bytes, %v", n, err)
	}
}

func TestSingleBytesArriveWhileBusyAndOnceQuietAgain(t *testing.T) {
	s, ours, peer := connect(t)
	for _, rate := range []uint64{1000, 0, 1000, 0} {
		setRate(s, rate)
		exchange(t, ours, peer)
		exchange(t, ours, peer)
		if inRound := ours.(*conn).round != nil; inRound != (rate > 0) {
			t.Errorf("at %d events a second, reading in a round is %t", rate, inRound)
		}
	}
}

func TestALargeStreamComesWholeAndEndsInEOF(t *testing.T) {
	_, ours, peer := connect(t)
	sent := make([]byte, 8<<20)
	_, _ = rand.Read(sent)
	go func() {
		for part := range slices.Chunk(sent, 1500) {
			_, _ = peer.Write(part)
		}
		peer.Close()
	}()
	got, err := io.ReadAll(ours)
	if err != nil || !bytes.Equal(got, sent) {
		t.Errorf("read %d of %d bytes, %v", len(got), len(sent), err)
	}
}

func TestAResetOrACloseEndsAReadThatWaitsForRounds(t *testing.T) {
	for name, end := range map[string]func(net.Conn, *net.TCPConn){
		"reset": func(_ net.Conn, peer *net.TCPConn) { _ = peer.SetLinger(0); peer.Close() },
		"close": func(ours net.Conn, _ *net.TCPConn) { ours.Close() },
	} {
		_, ours, peer := connect(t)
		exchange(t, ours, peer)
		time.AfterFunc(2*maxInterval, func() { end(ours, peer) })
		_, err := ours.Read(make([]byte, 16))
		if failure, ok := errors.AsType[*net.OpError](err); !ok || failure.Timeout() {
			t.Errorf("after a %s: %v", name, err)
		}
	}
}
