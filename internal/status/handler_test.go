package status

import (
	"encoding/json"
	"math"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func request(h http.Handler, method, path string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(method, path, nil))
	return w
}

func empty() Report { return Report{} }

func TestStatusIsReadAfreshForEachRequest(t *testing.T) {
	role := "standby"
	h := Handler(func() Report { return Report{Role: role} })
	for _, role = range []string{"standby", "leader"} {
		w := request(h, http.MethodGet, "/status")
		var got Report
		if err := json.Unmarshal(w.Body.Bytes(), &got); err != nil {
			t.Fatal(err)
		}
		if got.Role != role || w.Header().Get("Content-Type") != "application/json" || w.Header().Get("Cache-Control") != "no-store" {
			t.Errorf("role %q with headers %v, want %q as uncached JSON", got.Role, w.Header(), role)
		}
	}
}

func TestOnlyThePageAndTheReportAreServed(t *testing.T) {
	for _, tc := range []struct {
		method, path string
		want         int
	}{
		{http.MethodGet, "/", http.StatusOK},
		{http.MethodHead, "/status", http.StatusOK},
		{http.MethodGet, "/page.js", http.StatusNotFound},
		{http.MethodGet, "/status/more", http.StatusNotFound},
		{http.MethodPost, "/status", http.StatusMethodNotAllowed},
	} {
		if got := request(Handler(empty), tc.method, tc.path).Code; got != tc.want {
			t.Errorf("%s %s = %d, want %d", tc.method, tc.path, got, tc.want)
		}
	}
}

func TestPolicyAdmitsExactlyThePagesOwnScriptAndStyle(t *testing.T) {
	w := request(Handler(empty), http.MethodGet, "/")
	policy := w.Header().Get("Content-Security-Policy")
	if !strings.HasPrefix(policy, "default-src 'none';") {
		t.Errorf("policy %q does not deny by default", policy)
	}
	for _, tag := range []string{"script", "style"} {
		found := regexp.MustCompile(`(?s)<`+tag+`>(.+?)</`+tag+`>`).FindAllStringSubmatch(w.Body.String(), -1)
		if len(found) != 1 {
			t.Fatalf("page has %d %s elements, want 1", len(found), tag)
		}
		if want := tag + "-src " + sourceHash(found[0][1]); !strings.Contains(policy, want) {
			t.Errorf("policy %q lacks %q", policy, want)
		}
	}
}

func TestAReportThatCannotBeEncodedIsAnError(t *testing.T) {
	h := Handler(func() Report { return Report{Platforms: []Platform{{Feeds: []Feed{{RTTSeconds: math.NaN()}}}}} })
	if w := request(h, http.MethodGet, "/status"); w.Code != http.StatusInternalServerError || !strings.Contains(w.Body.String(), "NaN") {
		t.Errorf("got %d %q, want a 500 that names the cause", w.Code, w.Body)
	}
}
