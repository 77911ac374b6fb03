// Package nice reads agent states, queue metrics and active contacts from NICE
// CXone. CXone has no tenant-wide socket, so each feed polls a listing of the
// Real-Time Data API and yields the rows that changed.
package nice

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/oauth2"

	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/fault"
	"github.com/holdline/holdline/platforms/internal/rest"
	"github.com/holdline/holdline/platforms/internal/token"
)

const (
	name     = "nice"
	services = "/inContactAPI/services/v33.0/"
)

// Config is one CXone account. The package knows no vendor host: it calls only
// the URLs given here and the one that discovery returns.
type Config struct {
	AccessKeyID, AccessKeySecret platforms.Secret
	// ClientID and ClientSecret choose the password grant. If they are nil,
	// TokenURL is an access-key endpoint.
	ClientID, ClientSecret platforms.Secret
	// TokenURL is the whole URL at which to log in.
	TokenURL string
	// APIURL is the API's base URL. Empty means that it is discovered.
	APIURL string
	// DiscoveryURL is the base URL of discovery. Empty means TokenURL's origin.
	DiscoveryURL string
	// Feeds are any of "agentStatus", "queueMetrics" and "interactionEvents".
	// None means all three.
	Feeds []string
	// PollInterval is the pause between two polls of a feed. Zero means 5 s.
	PollInterval time.Duration
	// HTTPClient makes every request. Nil means http.DefaultClient.
	HTTPClient *http.Client
}

// Platform is a CXone account, as a platforms.Platform.
type Platform struct {
	cfg        Config
	tokens     *token.Cache
	anonymous  *rest.Client
	authorised *rest.Client
	feeds      []*feed
	discovered atomic.Pointer[endpoint]
	clientForm atomic.Int32 // the one that last worked
}

// New returns the platform. It makes no request.
func New(cfg Config) *Platform {
	if cfg.HTTPClient == nil {
		cfg.HTTPClient = http.DefaultClient
	}
	if cfg.PollInterval <= 0 {
		cfg.PollInterval = 5 * time.Second
	}
	p := &Platform{cfg: cfg, anonymous: rest.New(cfg.HTTPClient, nil)}
	p.tokens = token.NewCache(cfg.HTTPClient, p.login)
	p.authorised = rest.New(cfg.HTTPClient, p.tokens)
	for _, r := range resources {
		if len(cfg.Feeds) == 0 || slices.Contains(cfg.Feeds, r.feed) {
			p.feeds = append(p.feeds, &feed{platform: p, resource: r})
		}
	}
	return p
}

// Name returns "nice".
func (p *Platform) Name() string { return name }

// Plan returns one polled feed for each of Config.Feeds. It makes no request.
func (p *Platform) Plan(context.Context) ([]platforms.Feed, error) {
	feeds := make([]platforms.Feed, len(p.feeds))
	for i, f := range p.feeds {
		feeds[i] = f
	}
	for _, wanted := range p.cfg.Feeds {
		if !slices.ContainsFunc(p.feeds, func(f *feed) bool { return f.Name() == wanted }) {
			return feeds, fmt.Errorf("CXone has no feed named %q", wanted)
		}
	}
	return feeds, nil
}

// Probe asks for one row, and succeeds on any answer that shows throttling to be
// over. If the API cannot be discovered, which a direct stream does not need, a
// new login stands in.
func (p *Platform) Probe(ctx context.Context) error {
	held := p.tokens.Held()
	if _, err := p.tokens.Token(ctx); err != nil {
		return err
	}
	base, err := p.apiURL(ctx)
	if err != nil {
		if fault.Reason(err) != platforms.Throttled {
			_, err = p.tokens.Renew(ctx, held)
		}
		return err
	}
	r := resources[0]
	if len(p.feeds) > 0 {
		r = p.feeds[0].resource
	}
	return p.authorised.Probe(ctx, r.request(base, epoch, 0, 1))
}

// Token returns a current access token, logging in if need be.
func (p *Platform) Token(ctx context.Context) (*oauth2.Token, error) { return p.tokens.Token(ctx) }

// DropToken forgets a token from Token that the platform has refused.
func (p *Platform) DropToken(tok *oauth2.Token) { p.tokens.Drop(tok) }

// statusWords admits a reason such as "InvalidUpdatedSince", and no id or token.
var statusWords = regexp.MustCompile(`^[A-Z][a-z]{1,15}( ?[A-Z][a-z]{1,15}| [a-z]{1,15}){0,7}$`)

func (r resource) request(base, since string, skip, top int) rest.Request {
	query := url.Values{"updatedSince": {since}, "top": {fmt.Sprint(top)}}
	if skip > 0 {
		query.Set("skip", fmt.Sprint(skip))
	}
	if r.sortable {
		query.Set("orderBy", r.idField)
	}
	return rest.Request{What: "list " + r.path, Base: base, Path: services + r.path + "?" + query.Encode()}
}

func (p *Platform) getPage(ctx context.Context, r resource, since string, skip, top int) (page, error) {
	base, err := p.apiURL(ctx)
	if err != nil {
		return page{}, err
	}
	request := r.request(base, since, skip, top)
	answer, err := p.authorised.Do(ctx, request)
	if err != nil {
		// CXone may give its reason in this header only.
		if reason := answer.Header.Get("icStatusDescription"); statusWords.MatchString(reason) {
			err = fmt.Errorf("%w: %s", err, reason)
		}
		return page{}, err
	}
	if answer.Status == http.StatusNoContent || answer.Status == http.StatusNotModified {
		return page{total: unknownTotal}, nil
	}
	pg, err := parsePage(r, answer.Body)
	if err != nil {
		return page{}, fault.New(platforms.Unreachable, "%s: %w", request.What, err)
	}
	return pg, nil
}

// LoginErr implements platforms.Renewer.
func (p *Platform) LoginErr() error { return p.tokens.Err() }
