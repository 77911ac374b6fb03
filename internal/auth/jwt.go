package auth

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
)

const sendScope = "holdline:send"

// algorithms are all asymmetric: a published key must not be able to sign.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512,
	jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

var errNotJWT = fmt.Errorf("%w: it is neither a listed token nor a JWT with an asymmetric signature", ErrUnauthorized)

func (a *Authenticator) verifyJWT(ctx context.Context, token string) (Grant, error) {
	jws, err := jose.ParseSignedCompact(token, algorithms)
	if err != nil {
		return Grant{}, errNotJWT
	}
	payload, err := a.keys.verify(ctx, jws)
	if err != nil {
		return Grant{}, err
	}
	id, err := oidc.NewVerifier(a.opts.Issuer, verified(payload), &oidc.Config{
		ClientID:             a.opts.Audience,
		SupportedSigningAlgs: []string{jws.Signatures[0].Header.Algorithm},
	}).Verify(ctx, token)
	if expired, ok := errors.AsType[*oidc.TokenExpiredError](err); ok {
		if expired.Expiry.IsZero() {
			return Grant{}, fmt.Errorf("%w: it has no exp claim", ErrUnauthorized)
		}
		return Grant{}, ErrExpired
	}
	if err != nil {
		// The library's text quotes claims.
		return Grant{}, fmt.Errorf("%w: its iss, aud or nbf claim does not fit", ErrUnauthorized)
	}
	var claims struct {
		Topics words `json:"topics"`
		Scope  words `json:"scope"`
		Scp    words `json:"scp"`
	}
	if id.Claims(&claims) != nil {
		return Grant{}, fmt.Errorf("%w: its topics, scope and scp claims must be strings or arrays of strings", ErrUnauthorized)
	}
	grant := Grant{
		Owner:   owner("jwt", id.Issuer, id.Subject),
		Topics:  claims.Topics,
		Send:    slices.Contains(claims.Scope, sendScope) || slices.Contains(claims.Scp, sendScope),
		Expires: id.Expiry,
	}
	if id.Subject == "" {
		// Otherwise all tokens without a subject would share their sessions.
		grant.Owner = owner("token", token)
	}
	return grant, nil
}

// verified hands go-oidc a payload whose signature keySet has checked. Going
// through the library would flatten "keys unavailable" into "bad signature".
type verified []byte

func (v verified) VerifySignature(context.Context, string) ([]byte, error) { return v, nil }

// words is a claim given as an array or as one space-separated string. Only an
// absent claim leaves it nil.
type words []string

func (w *words) UnmarshalJSON(data []byte) error {
	var text string
	if json.Unmarshal(data, &text) == nil {
		*w = append(words{}, strings.Fields(text)...)
		return nil
	}
	return json.Unmarshal(data, (*[]string)(w))
}
