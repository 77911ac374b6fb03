// Package fingerprint hashes events so that copies from two links, or two pods,
// are recognised. The hashes are stored, so they may never change.
package fingerprint

import (
	"github.com/cespare/xxhash/v2"

	"github.com/holdline/holdline/platforms"
)

// Of fingerprints an event. Loose covers topic and body; Exact also covers
// correlation, which may be empty. Neither is ever zero.
func Of(topic string, body, correlation []byte) platforms.Fingerprint {
	separator := []byte{0} // in no JSON text
	var d xxhash.Digest
	d.Reset()
	_, _ = d.WriteString(topic)
	_, _ = d.Write(separator)
	_, _ = d.Write(body)
	loose := d.Sum64()
	_, _ = d.Write(separator)
	_, _ = d.Write(correlation)
	return platforms.Fingerprint{Exact: max(d.Sum64(), 1), Loose: max(loose, 1)}
}
