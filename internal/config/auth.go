package config

import (
	"net"
	"regexp"
	"strings"
)

func (r *reader) auth(listen string) Auth {
	a := Auth{
		Tokens:         r.secretList("AUTH_TOKENS"),
		JWKSURL:        r.exactURL("AUTH_JWKS_URL", "https", "http"),
		Issuer:         r.text("AUTH_ISSUER", ""),
		Audience:       r.text("AUTH_AUDIENCE", ""),
		AllowedOrigins: r.origins(),
	}
	jwt := r.isSet("AUTH_JWKS_URL") || a.Issuer != "" || a.Audience != ""
	for _, name := range []string{"AUTH_JWKS_URL", "AUTH_ISSUER", "AUTH_AUDIENCE"} {
		if jwt && !r.isSet(name) {
			r.fault(name, "must be set: checking JWTs takes a JWKS URL, an issuer and an audience")
		}
	}
	guarded := jwt || a.Tokens != nil
	open := r.choice("AUTH", "", "none") == "none"
	host, _, _ := net.SplitHostPort(listen) // checked when it was read
	switch {
	case guarded && open:
		r.warn("AUTH", "\"none\" is ignored, since tokens or a JWKS URL are set")
	case !guarded && !r.isSet("AUTH") && !isLoopback(host):
		r.fault("AUTH", "%[1]sLISTEN is not loopback, so anyone who reaches it could read every event: "+
			"set %[1]sAUTH_TOKENS or %[1]sAUTH_JWKS_URL, or %[1]sAUTH=none to allow that", prefix)
	}
	return a
}

var originPattern = regexp.MustCompile(`^([a-z][a-z0-9+.-]*://)?([\w*.-]+|\[[0-9a-f:]+\])(:(\d+|\*))?$`)

func (r *reader) origins() []string {
	origins := r.list("ALLOWED_ORIGINS")
	for i, origin := range origins {
		origin = strings.ToLower(strings.TrimRight(origin, "/"))
		if !originPattern.MatchString(origin) {
			r.fault("ALLOWED_ORIGINS", "entry %d is not an origin such as https://app.example.com or *.example.com, with no path", i+1)
		}
		// Browsers leave out a scheme's own port.
		if strings.HasPrefix(origin, "https://") {
			origin = strings.TrimSuffix(origin, ":443")
		} else if strings.HasPrefix(origin, "http://") {
			origin = strings.TrimSuffix(origin, ":80")
		}
		origins[i] = strings.NewReplacer("[", `\[`, "]", `\]`).Replace(origin)
	}
	return origins
}
