package config

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/holdline/holdline/internal/textfile"
)

func writeFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	rewrite(t, path, content)
	return path
}

func rewrite(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

func current[T any](t *testing.T, secret func() (T, error)) T {
	t.Helper()
	value, err := secret()
	if err != nil {
		t.Fatal(err)
	}
	return value
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

// savedAs returns text as editors and shells save it.
func savedAs(text string) map[string]string {
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	return map[string]string{
		"plain": text, "no final newline": strings.TrimSuffix(text, "\n"), "BOM": "\ufeff" + text,
		"CRLF": crlf, "CR": strings.ReplaceAll(text, "\n", "\r"), "Ctrl-Z": crlf + "\x1a",
		"UTF-16LE BOM": inUTF16(binary.LittleEndian, "\ufeff"+crlf), "UTF-16LE": inUTF16(binary.LittleEndian, text),
		"UTF-16BE BOM": inUTF16(binary.BigEndian, "\ufeff"+crlf), "UTF-16BE": inUTF16(binary.BigEndian, text),
	}
}

const envSample = `HOLDLINE_TENANT=Zürich # where it is
# HOLDLINE_ROLE=gateway

export HOLDLINE_GENESYS_CLIENT_ID = 'a "b" # c' # it's quoted
  HOLDLINE_GENESYS_CLIENT_SECRET=#p$a${s}#s\n=
holdline_genesys_region="eu_west_1"
HOLDLINE_GENESYS_TOPICS="v2.users.*.presence
  v2.users.*.activity"
HOLDLINE_POD_ID=“pod 1”
HOLDLINE_NATS_URL= # none yet
https_proxy=http://proxy:3128
`

func TestEnvFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	for how, content := range savedAs(envSample) {
		t.Run(how, func(t *testing.T) {
			c, warnings, err := Load(nil, writeFile(t, content))
			if err != nil || len(warnings) > 0 {
				t.Fatal(err, warnings)
			}
			equal(t, []string{c.Tenant, c.PodID, current(t, c.Genesys.ClientID), current(t, c.Genesys.ClientSecret), c.Genesys.APIURL},
				[]string{"Zürich", "pod 1", `a "b" # c`, `#p$a${s}#s\n=`, "https://api.mypurecloud.ie"})
			equal(t, c.Genesys.Topics, []string{"v2.users.*.presence", "v2.users.*.activity"})
			equal(t, c.Log.NATS, nil)
			equal(t, c.ProcessEnv, map[string]string{"https_proxy": "http://proxy:3128"})
		})
	}
}

func TestEnvironmentWinsOverTheFile(t *testing.T) {
	c, _, err := Load([]string{
		"HOLDLINE_TENANT=mine", "HOLDLINE_GENESYS_TOPICS=", "https_proxy=", "HOLDLINE_GENESYS_CLIENT_SECRET_FILE=" + writeFile(t, "filed"),
	}, writeFile(t, envSample+"SSL_CERT_FILE=ca.pem"))
	if err != nil {
		t.Fatal(err)
	}
	equal(t, []string{c.Tenant, current(t, c.Genesys.ClientSecret)}, []string{"mine", "filed"})
	equal(t, len(c.Genesys.Topics), 0)
	equal(t, c.ProcessEnv, map[string]string{"SSL_CERT_FILE": "ca.pem"})
}

func TestEnvFileFaultsNameTheLineWithoutQuotingIt(t *testing.T) {
	for content, want := range map[string]string{
		"# caf\xe9\r\n\r\nMARKED\r\n":                            "line 3: expected NAME=value",
		"HOLDLINE_TENANT: MARKED":                                "line 1: expected NAME=value",
		"\nHOLDLINE_TENANT=\"MARKED\nHOLDLINE_POD_ID=\"MARKED\"": "line 2: the opening quote has no partner",
		"MARKED='x'y":                            "line 1: the opening quote has no partner",
		"HOLDLINE_TENANT=MARKED\xe9":             "line 1: the value is not valid text",
		"\xff\xfe\x00\x00A\x00\x00\x00":          "not UTF-8 or UTF-16",
		"\xff\xfeA\x00=":                         "cut short",
		strings.Repeat("#", textfile.MaxBytes+1): "limit of 1 MiB",
	} {
		_, _, err := Load(environ(genesysOn), writeFile(t, content))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "MARKED") {
			t.Errorf("%.40q: got %v, want %q", content, err, want)
		}
	}
}

func TestSecretFileIsReadAgainAtEachUse(t *testing.T) {
	path := writeFile(t, "first")
	secret := mustLoad(t, with(niceOn, "NICE_ACCESS_KEY_SECRET=", "NICE_ACCESS_KEY_SECRET_FILE="+path)).NICE.AccessKeySecret
	for _, text := range []string{"a+b/$c #d==\n", "\"a+b/$c #d==\" \n\n"} {
		for how, content := range savedAs(text) {
			rewrite(t, path, content)
			if got := current(t, secret); got != "a+b/$c #d==" {
				t.Errorf("%s: got %q", how, got)
			}
		}
	}
	for _, content := range []string{"\n", "MARKED\nMARKED", "MARKED\xe9", strings.Repeat("x", textfile.MaxBytes+1)} {
		rewrite(t, path, content)
		got, err := secret()
		if got != "" || err == nil || !strings.HasPrefix(err.Error(), "HOLDLINE_NICE_ACCESS_KEY_SECRET_FILE: ") || strings.Contains(err.Error(), "MARKED") {
			t.Errorf("%.20q: got %.20q, %v", content, got, err)
		}
	}
}

func TestTokenListRotatesAndTakesNoCommentForAToken(t *testing.T) {
	path := writeFile(t, "# the wallboard\r\na#1, 'b'\r\nc # until May\r\n")
	tokens := mustLoad(t, with(genesysOn, "AUTH_TOKENS_FILE="+path)).Auth.Tokens
	equal(t, current(t, tokens), []string{"a#1", "b", "c"})
	rewrite(t, path, "\"d\"\n\"e\"\n")
	equal(t, current(t, tokens), []string{"d", "e"})
	rewrite(t, path, "# d\n")
	if got, err := tokens(); err == nil {
		t.Errorf("got %q from a file with no token", got)
	}
}

func FuzzEnvFileGivesCleanValuesOrNumberedLines(f *testing.F) {
	for _, content := range savedAs(envSample + "A='\n") {
		f.Add([]byte(content))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		text, err := textfile.Decode(content)
		if err != nil {
			return
		}
		r := newReader()
		for name, value := range r.parseEnvFile("f", text) {
			if name == "" || value != trim(value) || strings.ContainsAny(name+value, "\x00\r") {
				t.Errorf("%q=%q", name, value)
			}
		}
		for _, fault := range r.faults {
			if !strings.Contains(fault.Error(), "env file f, line ") || strings.Contains(fault.Error(), "\n") {
				t.Errorf("fault %q", fault)
			}
		}
	})
}
