package cork

import "os"

// Run is bytes to send, which many connections may share, with a connection's own small
// frames to go among them.
type Run struct {
	Bytes []byte
	// Inserts are in the order of their offsets.
	Inserts []Insert
	// FastReader says that the peer has shown that it reads fast.
	FastReader bool

	// file, if a Cache has set it, has Bytes at offset.
	file   *os.File
	offset int64
}

// Insert is a frame that is sent before the byte of a Run at that offset.
type Insert struct {
	At    int
	Frame []byte
}

// Len is the number of bytes to send, inserts included.
func (r *Run) Len() int {
	n := len(r.Bytes)
	for _, insert := range r.Inserts {
		n += len(insert.Frame)
	}
	return n
}

// Offset returns how much of Bytes is among the first n bytes sent.
func (r *Run) Offset(n int) int {
	for _, insert := range r.Inserts {
		if n <= insert.At {
			break
		}
		n = max(insert.At, n-len(insert.Frame))
	}
	return n
}

// AppendRest appends what follows the first n bytes sent, up to the offset end in Bytes.
// An insert at end is left out.
func (r *Run) AppendRest(b []byte, n, end int) []byte {
	for _, piece := range r.pieces(end) {
		skip := min(n, len(piece))
		b, n = append(b, piece[skip:]...), n-skip
	}
	return b
}

// inserted stands for the offset of a piece that is not part of Bytes.
const inserted = -1

// pieces yields what is sent up to the offset end, each piece with its offset in Bytes.
func (r *Run) pieces(end int) func(yield func(at int, piece []byte) bool) {
	return func(yield func(int, []byte) bool) {
		at := 0
		for _, insert := range r.Inserts {
			if insert.At >= end {
				break
			}
			if insert.At > at && !yield(at, r.Bytes[at:insert.At]) || !yield(inserted, insert.Frame) {
				return
			}
			at = insert.At
		}
		yield(at, r.Bytes[at:end])
	}
}
