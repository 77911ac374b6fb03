package fingerprint

import (
	"testing"

	"github.com/cespare/xxhash/v2"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestStoredFingerprintsKeepTheirDefinition(t *testing.T) {
	got := Of("topic", []byte(`{"a":1}`), []byte("c1"))
	if got.Loose != xxhash.Sum64String("topic\x00{\"a\":1}") || got.Exact != xxhash.Sum64String("topic\x00{\"a\":1}\x00c1") {
		t.Fatalf("got %+v", got)
	}
}
