//go:build !unix

package cork

import "net"

// tryWriter is never usable here: every write may wait.
type tryWriter struct{}

func (tryWriter) attach(net.Conn)           {}
func (tryWriter) usable() bool              { return false }
func (tryWriter) write([]byte) (int, error) { return 0, nil }
