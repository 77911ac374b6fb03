// Package fault turns what goes wrong over HTTP into platform failures whose
// texts quote no URL and no body.
package fault

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/holdline/holdline/platforms"
)

// New returns a failure with a formatted text.
func New(reason platforms.Reason, format string, args ...any) *platforms.Failure {
	return &platforms.Failure{Reason: reason, Err: fmt.Errorf(format, args...)}
}

// Reason returns the reason of the first failure in err's chain, if any.
func Reason(err error) platforms.Reason {
	if f, ok := errors.AsType[*platforms.Failure](err); ok {
		return f.Reason
	}
	return ""
}

// NoRedirects returns a copy of client that takes a redirect for the answer,
// so that no credential follows it.
func NoRedirects(client *http.Client) *http.Client {
	c := *client
	c.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &c
}

// Transport describes a request that got no usable answer. A failure that the
// transport itself raised, such as the breaker's pause, is returned as it is.
func Transport(what string, err error) error {
	if f, ok := errors.AsType[*platforms.Failure](err); ok {
		return f
	}
	if u, ok := errors.AsType[*url.Error](err); ok {
		err = u.Err
	}
	return New(platforms.Unreachable, "%s: %w", what, unquoted{err})
}

// unquoted ends an error's text where it begins to quote the peer.
type unquoted struct{ err error }

func (u unquoted) Error() string {
	text, _, _ := strings.Cut(u.err.Error(), `"`)
	return strings.TrimRight(text, " :")
}

func (u unquoted) Unwrap() error { return u.err }

// StatusError is an answer with an unwanted status.
type StatusError struct {
	Status int
	// Code is the platform's error code, such as "bad.credentials", or empty.
	Code string
}

func (e *StatusError) Error() string {
	text := strings.TrimSpace(fmt.Sprintf("HTTP %d %s", e.Status, http.StatusText(e.Status)))
	if e.Status/100 == 3 {
		text += "; redirects are not followed"
	}
	if e.Code != "" {
		text += " (" + e.Code + ")"
	}
	return text
}

// StatusOf returns the answer behind err, or the zero value if none came.
func StatusOf(err error) StatusError {
	if s, ok := errors.AsType[*StatusError](err); ok {
		return *s
	}
	return StatusError{}
}

// codeShape admits error codes and leaves out ids, tokens and prose.
var codeShape = regexp.MustCompile(`^[a-z]{1,24}([._][a-z]{1,24}){1,8}$`)

// Status describes an answer with an unwanted status. Of the body it keeps
// only the error code.
func Status(what string, status int, body []byte) *platforms.Failure {
	answer := &StatusError{Status: status}
	var fields struct{ Code, Error string }
	_ = json.Unmarshal(body, &fields) // any body may come with an error status
	for _, code := range []string{fields.Error, fields.Code} {
		if codeShape.MatchString(code) {
			answer.Code = code
		}
	}
	reason := platforms.Unreachable
	switch status {
	case http.StatusUnauthorized:
		reason = platforms.TokenExpired
	case http.StatusForbidden:
		reason = platforms.Forbidden
	case http.StatusTooManyRequests:
		reason = platforms.Throttled
	}
	return New(reason, "%s: %w", what, answer)
}
