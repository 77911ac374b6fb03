package eventlog

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/synadia-io/orbit.go/jetstreamext"
	"github.com/tidwall/gjson"

	"github.com/holdline/holdline/internal/jsonscan"
)

const (
	codeNoPeers        jetstream.ErrorCode = 10005
	codeNoResources    jetstream.ErrorCode = 10023
	codeTooManyStreams jetstream.ErrorCode = 10027
	codeNoStorage      jetstream.ErrorCode = 10047
	codeWrongStream    jetstream.ErrorCode = 10060
	codeNotClustered   jetstream.ErrorCode = 10074
	// codeSubjectBusy is a cluster's refusal while another write is in flight.
	codeSubjectBusy jetstream.ErrorCode = 10164
)

// message is one message of the log's stream. Seq is 0 if there is none.
type message struct {
	Seq     uint64    `json:"seq"`
	Subject string    `json:"subject"`
	Stored  time.Time `json:"time"`
	Data    []byte    `json:"data"`
	// Rows is the value of rowsHeader.
	Rows string `json:"-"`
}

// query names a message: Seq alone, the first on NextOn from Seq, or the last on LastOn.
type query struct {
	Seq    uint64 `json:"seq,omitempty"`
	NextOn string `json:"next_by_subj,omitempty"`
	LastOn string `json:"last_by_subj,omitempty"`
}

// get asks the stream's leader, which nats.go will not do for a stream that
// allows direct reads.
func (l *Log) get(ctx context.Context, q query) (message, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	request, _ := json.Marshal(q) // A number and strings cannot fail.
	reply, err := l.nc.RequestWithContext(ctx, l.opts.NATS.apiPrefix()+"STREAM.MSG.GET."+l.names.stream, request)
	if err != nil {
		return message{}, err
	}
	var answer struct {
		Error   *jetstream.APIError `json:"error"`
		Message struct {
			message
			Headers []byte `json:"hdrs"`
		} `json:"message"`
	}
	if err := json.Unmarshal(reply.Data, &answer); err != nil {
		return message{}, err
	}
	if answer.Error != nil && answer.Error.ErrorCode != jetstream.JSErrCodeMessageNotFound {
		return message{}, answer.Error
	}
	answer.Message.Rows = rowsIn(answer.Message.Headers)
	return answer.Message.message, nil
}

// fetch reads messages from seq on without creating a JetStream consumer. Any
// replica may answer, and steps over what it lacks without a word.
func (l *Log) fetch(ctx context.Context, seq uint64, count, maxBytes int) ([]message, error) {
	batch, err := jetstreamext.GetBatch(ctx, l.js, l.names.stream, count,
		jetstreamext.GetBatchSeq(max(seq, 1)), jetstreamext.GetBatchMaxBytes(maxBytes))
	if err != nil {
		return nil, fmt.Errorf("read the log: %w", err)
	}
	var messages []message
	for m, err := range batch {
		if errors.Is(err, jetstreamext.ErrNoMessages) {
			return messages, nil
		}
		if err != nil {
			return nil, fmt.Errorf("read the log: %w", err)
		}
		messages = append(messages, message{m.Sequence, m.Subject, m.Time, m.Data, m.Header.Get(rowsHeader)})
	}
	if len(messages) == 0 { // the iterator hides a timeout
		return nil, fmt.Errorf("read the log: %w", context.DeadlineExceeded)
	}
	return messages, nil
}

// ack is JetStream's answer to a write.
type ack struct {
	Sequence  uint64
	Duplicate bool
}

// publish makes one attempt to store data in the log, on the condition that header gives.
func (l *Log) publish(ctx context.Context, subject string, data []byte, header nats.Header) (ack, error) {
	attempt, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	answer, err := parseAck(l.nc.RequestMsgWithContext(attempt, &nats.Msg{Subject: subject, Data: data, Header: header}))
	switch {
	case err == nil:
		l.failedWrite.Store(nil)
	case ctx.Err() == nil && !isConflict(err):
		l.failedWrite.Store(&fault{err, time.Now()})
	}
	return answer, err
}

// parseAck gives the errors that package jetstream would. Decoding every answer in full,
// as that does, would be a twentieth of the cost of an append.
func parseAck(reply *nats.Msg, err error) (ack, error) {
	switch {
	case errors.Is(err, nats.ErrNoResponders):
		return ack{}, jetstream.ErrNoStreamResponse
	case err != nil:
		return ack{}, err
	case !gjson.ValidBytes(reply.Data):
		return ack{}, jetstream.ErrInvalidJSAck
	}
	answer := jsonscan.Value(bytes.TrimSpace(reply.Data))
	var refusal *jetstream.APIError
	if text := answer.Get("error"); text != nil && json.Unmarshal(text, &refusal) == nil && refusal != nil {
		return ack{}, fmt.Errorf("nats: %w", refusal)
	}
	seq, err := strconv.ParseUint(string(answer.Get("seq")), 10, 64)
	if err != nil || seq == 0 {
		return ack{}, jetstream.ErrInvalidJSAck
	}
	return ack{seq, string(answer.Get("duplicate")) == "true"}, nil
}

// expecting is the header of a write that names a sequence as its condition.
func expecting(condition string, seq uint64) nats.Header {
	return nats.Header{condition: {strconv.FormatUint(seq, 10)}}
}

// isConflict reports whether a write was refused because another came first.
func isConflict(err error) bool {
	code := errorCode(err)
	return code == jetstream.JSErrCodeStreamWrongLastSequence || code == codeSubjectBusy
}

func (l *Log) streamInfo(ctx context.Context, name string) (*jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	stream, err := l.js.Stream(ctx, name)
	if err != nil {
		return nil, err
	}
	return stream.CachedInfo(), nil
}

func errorCode(err error) jetstream.ErrorCode {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		return api.ErrorCode
	}
	return 0
}
