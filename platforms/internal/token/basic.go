package token

import (
	"cmp"
	"context"
	"net/http"

	"golang.org/x/oauth2"

	"github.com/holdline/holdline/platforms/internal/fault"
)

// WithPlainBasic makes x/oauth2 log in through client with Basic credentials as
// they are. It would percent-encode them first, which for some servers spoils a
// secret that holds +, / or =.
func WithPlainBasic(ctx context.Context, client *http.Client, id, secret string) context.Context {
	client = fault.NoRedirects(client)
	client.Transport = plainBasic{cmp.Or(client.Transport, http.DefaultTransport), id, secret}
	return context.WithValue(ctx, oauth2.HTTPClient, client)
}

type plainBasic struct {
	next       http.RoundTripper
	id, secret string
}

func (b plainBasic) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.SetBasicAuth(b.id, b.secret)
	return b.next.RoundTrip(r)
}
