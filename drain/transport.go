package drain

import (
	"context"
	"slices"

	"github.com/holdline/holdline/internal/cork"
	"github.com/holdline/holdline/internal/fanout"
	"github.com/holdline/holdline/internal/wire"
)

// transport is how a connection frames what it sends, and what it can learn of
// its peer. Except for roundTrip, its methods are called under the connection's lock.
type transport interface {
	// appendFrame frames one JSON object. cursor is where the consumer is once it has
	// processed it, or zero if that does not change.
	appendFrame(b, frame []byte, cursor uint64) []byte
	// appendClose appends what ends the stream.
	appendClose(b []byte, code wire.CloseCode, text string) []byte
	// closeWritten is called once the socket has taken that.
	closeWritten()
	// frame fills out with the batch, as the transport sends it.
	frame(batch *fanout.Batch, out *outgoing)
	// roundTrip puts a probe behind all that is written. It returns nil once the peer
	// has got that far, as well as the transport can tell.
	roundTrip(ctx context.Context) error
	// twoWay reports whether the peer can answer. If not, nothing shows what it has read.
	twoWay() bool
}

// outgoing is a writer's next write. A writer has one and fills it again and again.
type outgoing struct {
	cork.Run
	// scratch is for the bytes that a transport makes itself.
	scratch []byte
	// ends are the offsets at which the frames end, if Bytes are not the batch's own.
	ends []int
}

// cut ends batch with the frame in which a write stopped, at that offset in Bytes. It
// returns the offset at which that frame ends.
func (o *outgoing) cut(batch *fanout.Batch, offset int) int {
	if len(o.ends) == 0 {
		batch.Cut(offset)
		return len(batch.Bytes)
	}
	last, _ := slices.BinarySearch(o.ends, offset+1)
	batch.Cut(batch.Offset(last))
	return o.ends[last]
}

// reset lets go of the batch, and of the memory that a large frame has needed.
func (o *outgoing) reset() {
	if cap(o.scratch) > 4*fanout.BatchBytes {
		o.scratch = nil
	}
	o.Run, o.scratch, o.ends = cork.Run{Inserts: o.Inserts[:0]}, o.scratch[:0], o.ends[:0]
}
