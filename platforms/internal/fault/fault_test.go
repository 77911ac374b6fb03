package fault

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"testing"

	"go.uber.org/goleak"

	"github.com/holdline/holdline/platforms"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestAStatusGivesAReasonAndAtMostACode(t *testing.T) {
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{401, `{"code":"bad.credentials","message":"secret"}`, "token_expired: call: HTTP 401 Unauthorized (bad.credentials)"},
		{403, `{"code":"streaming-3-abc"}`, "forbidden: call: HTTP 403 Forbidden"},
		{429, `{"error":"slow_down"}`, "throttled: call: HTTP 429 Too Many Requests (slow_down)"},
		{302, ``, "unreachable: call: HTTP 302 Found; redirects are not followed"},
		{599, `<html>`, "unreachable: call: HTTP 599"},
	} {
		if err := Status("call", c.status, []byte(c.body)); err.Error() != c.want || StatusOf(err).Status != c.status {
			t.Errorf("got %q, want %q", err, c.want)
		}
	}
}

func TestATransportErrorKeepsItsCauseAndQuotesNothing(t *testing.T) {
	wrap := func(err error) error { return &url.Error{Op: "Get", URL: "http://127.0.0.1/secret", Err: err} }
	err := Transport("call", wrap(fmt.Errorf("malformed HTTP response %q: %w", "secret", context.Canceled)))
	if err.Error() != "unreachable: call: malformed HTTP response" || !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if err := Transport("call", wrap(New(platforms.Throttled, "paused"))); err.Error() != "throttled: paused" {
		t.Errorf("the breaker's pause came as %v", err)
	}
}
