package drain

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/holdline/holdline/internal/auth"
	"github.com/holdline/holdline/internal/wire"
)

// maxQueueWait is the longest that a request past the rate waits for its turn.
const maxQueueWait = time.Second

func (s *Server) serveUpgrade(w http.ResponseWriter, r *http.Request) {
	query, grant, no := s.admit(r)
	if no != nil {
		s.metrics.Refused.WithLabelValues(no.reason).Inc()
		no.respond(w)
		return
	}
	c, err := s.accept(w, r)
	if err != nil { // The library has answered.
		s.registry.release()
		s.metrics.Refused.WithLabelValues(reasonBadRequest).Inc()
		return
	}
	s.metrics.Accepted.Inc()
	s.registry.add(c)
	// The first frame needs a deep stack, which this goroutine has. Returning
	// then frees it and the HTTP server's buffers.
	if err := c.greet(query, grant); err != nil {
		c.finish(err)
		return
	}
	go c.serve()
}

// admit reserves a place for r, or refuses it. The grant is nil if the token is
// still to come, in the first frame.
func (s *Server) admit(r *http.Request) (url.Values, *auth.Grant, *refusal) {
	if no := s.registry.vacancy(); no != nil {
		return nil, nil, no
	}
	if no := s.checkOrigin(r); no != nil {
		return nil, nil, no
	}
	query, no := parseQuery(r)
	if no != nil {
		return nil, nil, no
	}
	if no := s.awaitTurn(r.Context()); no != nil {
		return nil, nil, no
	}
	var grant *auth.Grant
	if token := bearer(r); token != "" || wire.IsFirstFrame(query) {
		if grant, no = s.authenticate(r.Context(), token); no != nil {
			return nil, nil, no
		}
	}
	return query, grant, s.registry.reserve()
}

func parseQuery(r *http.Request) (url.Values, *refusal) {
	// URL.Query would drop a damaged cursor and so subscribe from now.
	query, err := url.ParseQuery(r.URL.RawQuery)
	switch {
	case err != nil:
		return nil, badRequest.because("the query is not correctly encoded")
	case query.Has("token"), query.Has("access_token"):
		return nil, unauthorized.because("a token is never taken from the URL: send it in the Authorization header or the first frame")
	}
	return query, nil
}

func (s *Server) awaitTurn(ctx context.Context) *refusal {
	if s.upgrades.Allow() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, maxQueueWait)
	defer cancel()
	if s.upgrades.Wait(ctx) != nil { // At once, if the turn would come too late.
		return tooMany.because(fmt.Sprintf("this pod is past its limit of %d upgrades a second; try again", s.opts.UpgradeRate))
	}
	return nil
}

func (s *Server) checkOrigin(r *http.Request) *refusal {
	origin := strings.ToLower(r.Header.Get("Origin"))
	if origin == "" {
		return nil
	}
	if u, err := url.Parse(origin); err == nil && u.Host != "" {
		if strings.EqualFold(u.Host, r.Host) {
			return nil
		}
		for _, pattern := range s.opts.AllowedOrigins {
			subject := u.Host
			if strings.Contains(pattern, "://") {
				subject = u.Scheme + "://" + u.Host
			}
			if ok, _ := path.Match(pattern, subject); ok { // A bad pattern allows nothing.
				return nil
			}
		}
	}
	return foreignOrigin.because("this origin is not in HOLDLINE_ALLOWED_ORIGINS")
}

func bearer(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

func (s *Server) authenticate(ctx context.Context, token string) (*auth.Grant, *refusal) {
	grant, err := s.opts.Auth.Authenticate(ctx, token)
	switch {
	case err == nil:
		return &grant, nil
	case errors.Is(err, auth.ErrUnavailable):
		s.opts.Logger.Debug("a consumer's token cannot be checked", "error", err)
		return nil, unavailable.because(auth.ErrUnavailable.Error() + "; try again")
	case errors.Is(err, auth.ErrExpired):
		return nil, tokenExpired.because(auth.ErrExpired.Error())
	case token == "":
		return nil, unauthorized.because("a token is needed: send it in the Authorization header or, on a WebSocket with no query, in the first frame")
	}
	return nil, unauthorized.because(err.Error())
}
