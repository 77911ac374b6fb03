package consumer

import (
	"errors"
	"fmt"

	"github.com/holdline/holdline/internal/wire"
)

// ErrBadURL is wrapped by the error that [Run] returns for an unusable [Options.URL].
var ErrBadURL = errors.New("bad server URL")

// Causes that [Options.OnDisconnect] may be given.
var (
	ErrGoingAway = errors.New("the server is going away")
	ErrDeadLink  = errors.New("the link is dead: a ping went unanswered")
)

// The values of [Error.Code]. A newer server may use others.
const (
	CodeBadRequest    = string(wire.BadRequest)
	CodeUnauthorized  = string(wire.Unauthorized)
	CodeForbidden     = string(wire.Forbidden)
	CodeTokenExpired  = string(wire.TokenExpired)
	CodeCursorAhead   = string(wire.CursorAhead)
	CodeCursorExpired = string(wire.CursorExpired)
	CodeUnavailable   = string(wire.Unavailable)
)

// Error is a refusal by the server, or by a proxy in front of it.
type Error struct {
	// Code is empty for an HTTP answer that has no code of its own.
	Code    string
	Message string
	// HTTPStatus is set if the handshake was refused.
	HTTPStatus int
	// The range of the log, for CodeCursorExpired and CodeCursorAhead.
	OldestSequenceID, LatestSequenceID uint64
}

func (e *Error) Error() string {
	if e.Code == "" {
		return fmt.Sprintf("HTTP %d: %s", e.HTTPStatus, e.Message)
	}
	return e.Code + ": " + e.Message
}

func errorOf(f *wire.ServerFrame) *Error {
	return &Error{Code: string(f.Code), Message: f.Message, OldestSequenceID: f.OldestSequenceID, LatestSequenceID: f.LatestSequenceID}
}

// lasting reports whether asking again would only get the same answer.
func (e *Error) lasting() bool {
	switch e.Code {
	case CodeBadRequest, CodeUnauthorized, CodeForbidden, CodeCursorAhead, CodeCursorExpired:
		return true
	}
	return false
}
