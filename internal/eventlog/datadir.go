package eventlog

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

const formatFile = "holdline-format"

var errInUse = errors.New("another holdline process is using it; give each its own directory, or let them share an external NATS")

// dataDir is the embedded log's directory, locked against other processes.
type dataDir struct {
	path string
	lock *os.File
}

func openDataDir(path string) (*dataDir, error) {
	d := &dataDir{path: path}
	if err := d.open(); err != nil {
		d.unlock()
		return nil, fmt.Errorf("data directory %s: %w", path, err)
	}
	return d, nil
}

func (d *dataDir) open() error {
	if err := os.MkdirAll(d.path, 0o700); err != nil {
		return err
	}
	if err := d.acquire(); err != nil {
		return err
	}
	marked, err := d.checkFormat()
	if err != nil {
		return err
	}
	// A directory that holds other things, or a volume that we do not own, keeps
	// its mode. The store inside it is private either way.
	if others, _ := d.lock.Readdirnames(1); len(others) == 0 {
		_ = d.lock.Chmod(0o700)
	}
	store := filepath.Join(d.path, "jetstream")
	if err := errors.Join(os.MkdirAll(store, 0o700), os.Chmod(store, 0o700)); err != nil || marked {
		return err
	}
	return os.WriteFile(filepath.Join(d.path, formatFile), fmt.Appendln(nil, formatVersion), 0o600)
}

// acquire locks the directory itself, so that a refusal leaves no trace in it.
// The kernel releases the lock however the process ends.
func (d *dataDir) acquire() (err error) {
	if d.lock, err = os.Open(d.path); err != nil {
		return err
	}
	err = syscall.Flock(int(d.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return errInUse
	}
	return err
}

func (d *dataDir) unlock() {
	if d.lock != nil {
		d.lock.Close()
	}
}

// checkFormat reports whether the directory has been marked with our format.
// An empty marker is one whose writing was cut short.
func (d *dataDir) checkFormat() (marked bool, err error) {
	found, err := os.ReadFile(filepath.Join(d.path, formatFile))
	if errors.Is(err, fs.ErrNotExist) || err == nil && len(found) == 0 {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return true, knownFormat(strings.TrimSpace(string(found)))
}

// probeWrite shows that size bytes can be made durable in dir.
func probeWrite(dir string, size int) error {
	f, err := os.CreateTemp(dir, ".holdline-probe-")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.Write(make([]byte, size))
	return errors.Join(err, f.Sync(), f.Close())
}

// inspectDataDir takes no lock: that could make a starting service fail.
func inspectDataDir(path string) (string, error) {
	marked, err := (&dataDir{path: path}).checkFormat()
	if err == nil {
		existing := path
		for _, err := os.Stat(existing); errors.Is(err, fs.ErrNotExist) && existing != filepath.Dir(existing); _, err = os.Stat(existing) {
			existing = filepath.Dir(existing)
		}
		err = probeWrite(existing, 1)
	}
	switch {
	case err != nil:
		return "", fmt.Errorf("data directory %s: %w", path, err)
	case marked:
		return fmt.Sprintf("embedded in %s, format %d", path, formatVersion), nil
	}
	return "the first start creates it in " + path, nil
}
