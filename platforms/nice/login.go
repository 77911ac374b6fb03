package nice

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/fault"
	"github.com/holdline/holdline/platforms/internal/rest"
	"github.com/holdline/holdline/platforms/internal/token"
)

type credential struct{ id, secret string }

func readCredential(what string, id, secret platforms.Secret) (c credential, err error) {
	if c.id, err = token.Secret(what+" id", id); err == nil {
		c.secret, err = token.Secret(what+" secret", secret)
	}
	return c, err
}

// login always starts afresh: CXone allows that, and a refresh token would
// outlive a rotated key.
func (p *Platform) login(ctx context.Context) (*oauth2.Token, error) {
	key, err := readCredential("access key", p.cfg.AccessKeyID, p.cfg.AccessKeySecret)
	if err != nil {
		return nil, err
	}
	if p.cfg.ClientID == nil {
		return p.accessKeyLogin(ctx, key)
	}
	client, err := readCredential("client", p.cfg.ClientID, p.cfg.ClientSecret)
	if err != nil {
		return nil, err
	}
	return p.passwordLogin(ctx, client, key)
}

// The ways to send the client's id and secret, in the order of trying.
const (
	plainBasic int32 = iota
	encodedBasic
	inBody
	clientForms
)

// passwordLogin tries more than one form only for credentials that
// percent-encoding changes, since published clients differ on that.
func (p *Platform) passwordLogin(ctx context.Context, client, key credential) (*oauth2.Token, error) {
	if both := client.id + client.secret; url.QueryEscape(both) == both {
		return p.grant(ctx, plainBasic, client, key)
	}
	var refused error
	for i := range clientForms {
		form := (p.clientForm.Load() + i) % clientForms
		tok, err := p.grant(ctx, form, client, key)
		if err == nil {
			p.clientForm.Store(form)
			return tok, nil
		}
		answer, ok := errors.AsType[*oauth2.RetrieveError](err)
		if !ok || answer.Response.StatusCode != http.StatusBadRequest && answer.Response.StatusCode != http.StatusUnauthorized {
			return nil, err
		}
		if answer.ErrorCode == "invalid_grant" { // the form is right, and more tries could lock the key
			p.clientForm.Store(form)
			return nil, err
		}
		if refused == nil {
			refused = err
		}
	}
	return nil, refused
}

func (p *Platform) grant(ctx context.Context, form int32, client, key credential) (*oauth2.Token, error) {
	style := oauth2.AuthStyleInHeader
	switch form {
	case plainBasic:
		ctx = token.WithPlainBasic(ctx, p.cfg.HTTPClient, client.id, client.secret)
	case inBody:
		style = oauth2.AuthStyleInParams
	}
	grant := oauth2.Config{
		ClientID: client.id, ClientSecret: client.secret,
		Endpoint: oauth2.Endpoint{TokenURL: p.cfg.TokenURL, AuthStyle: style},
	}
	return grant.PasswordCredentialsToken(ctx, key.id, key.secret)
}

func (p *Platform) accessKeyLogin(ctx context.Context, key credential) (*oauth2.Token, error) {
	var answer struct {
		AccessToken string      `json:"access_token"`
		IDToken     string      `json:"id_token"`
		ExpiresIn   json.Number `json:"expires_in"`
	}
	err := p.anonymous.JSON(ctx, rest.Request{
		What: "log in", Method: http.MethodPost, Base: p.cfg.TokenURL,
		Body: map[string]string{"accessKeyId": key.id, "accessKeySecret": key.secret},
	}, &answer)
	if err != nil {
		return nil, err
	}
	tok := &oauth2.Token{AccessToken: answer.AccessToken}
	if seconds, err := answer.ExpiresIn.Float64(); err == nil && seconds > 0 {
		tok.Expiry = time.Now().Add(time.Duration(min(seconds, 1<<31)) * time.Second)
	}
	return tok.WithExtra(map[string]any{"id_token": answer.IDToken}), nil
}

// endpoint is where discovery placed a tenant's API.
type endpoint struct{ tenant, url string }

// apiURL returns the API's base URL, discovering it once for each tenant.
func (p *Platform) apiURL(ctx context.Context) (string, error) {
	if p.cfg.APIURL != "" {
		return p.cfg.APIURL, nil
	}
	tok, err := p.tokens.Token(ctx)
	if err != nil {
		return "", err
	}
	const what = "discover the API"
	idToken, _ := tok.Extra("id_token").(string)
	tenant := cmp.Or(tenantOf(idToken), tenantOf(tok.AccessToken))
	if tenant == "" {
		return "", fault.New(platforms.Unreachable, "%s: the login's answer names no tenant", what)
	}
	if known := p.discovered.Load(); known != nil && known.tenant == tenant {
		return known.url, nil
	}
	base := p.cfg.DiscoveryURL
	if u, err := url.Parse(p.cfg.TokenURL); base == "" && err == nil {
		base = u.Scheme + "://" + u.Host
	}
	var answer struct {
		APIEndpoint string `json:"api_endpoint"`
	}
	path := "/.well-known/cxone-configuration?tenantId=" + url.QueryEscape(tenant)
	if err := p.anonymous.JSON(ctx, rest.Request{What: what, Base: base, Path: path}, &answer); err != nil {
		return "", err
	}
	if !mayCarryToken(answer.APIEndpoint, base) {
		return "", fault.New(platforms.Unreachable, "%s: the answer holds no https base URL", what)
	}
	found := &endpoint{tenant: tenant, url: strings.TrimRight(answer.APIEndpoint, "/")}
	p.discovered.Store(found)
	return found.url, nil
}

// tenantOf reads a JWT's tenantId. The signature needs no check, since the
// token came straight from its issuer.
func tenantOf(jwt string) string {
	parts := strings.SplitN(jwt, ".", 4)
	if len(parts) != 3 {
		return ""
	}
	payload, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(parts[1], "="))
	var claims struct {
		TenantID string `json:"tenantId"`
	}
	if err != nil || json.Unmarshal(payload, &claims) != nil {
		return ""
	}
	return claims.TenantID
}

// mayCarryToken admits plain http only on loopback, and only from a discovery
// that was itself plain.
func mayCarryToken(api, discovery string) bool {
	u, err := url.Parse(api)
	if err != nil || u.Hostname() == "" || u.User != nil || strings.ContainsAny(api, "?#") {
		return false
	}
	ip, err := netip.ParseAddr(u.Hostname())
	loopback := u.Hostname() == "localhost" || (err == nil && ip.IsLoopback())
	return u.Scheme == "https" || (u.Scheme == "http" && loopback && strings.HasPrefix(discovery, "http://"))
}
