//go:build !linux

package cork

import (
	"errors"
	"os"
)

// Other systems buffer more for a slow reader, and copy every run.

func limitUnsent(int, int) {}

func holdPackets(int, bool) {}

func memoryFile([]byte) (*os.File, error) { return nil, errors.ErrUnsupported }

func sendFile(int, *os.File, int64, int) (int, error) { return 0, errors.ErrUnsupported }
