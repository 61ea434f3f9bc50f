package devnet

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	temporaryPattern = "shallownode-devnet-*"
	// temporaryMark is a file that tells a temporary datadir from a user's of a like name.
	temporaryMark = "temporary"
	lockName      = "devnet.lock"
	// lockPatience is how long the nodes of a devnet that was just killed get to stop.
	lockPatience = 5 * time.Second
)

// datadir is a devnet's folder, locked. The nodes inherit the lock, so it is
// free only when the last of them has gone.
type datadir struct {
	path      string
	lock      *os.File
	temporary bool
}

// openDatadir opens the folder at path, or a temporary one if path is empty.
func openDatadir(ctx context.Context, path string) (*datadir, error) {
	d := &datadir{path: path, temporary: path == ""}
	if d.temporary {
		sweepTemporary()
		var err error
		if d.path, err = os.MkdirTemp("", temporaryPattern); err != nil {
			return nil, err
		}
	}
	if err := d.prepare(ctx); err != nil {
		return nil, errors.Join(err, d.close())
	}
	return d, nil
}

func (d *datadir) prepare(ctx context.Context) (err error) {
	for _, folder := range []string{"keys", "logs"} {
		if err := os.MkdirAll(filepath.Join(d.path, folder), 0o755); err != nil {
			return fmt.Errorf("--datadir: %w", err)
		}
	}
	if d.lock, err = os.OpenFile(filepath.Join(d.path, lockName), os.O_CREATE|os.O_RDWR, 0o644); err != nil {
		return fmt.Errorf("--datadir: %w", err)
	}
	var locked bool
	poll(ctx, lockPatience, func() bool {
		locked, err = tryLock(d.lock)
		return locked || err != nil
	})
	switch {
	case err != nil:
		return fmt.Errorf("locking %s: %w", d.lock.Name(), err)
	case !locked:
		return fmt.Errorf("%s is in use by another devnet: stop that one, or choose another --datadir", d.path)
	case d.temporary:
		return os.WriteFile(filepath.Join(d.path, temporaryMark), nil, 0o644)
	}
	return nil
}

// sweepTemporary removes what devnets that were killed could not. It does what it can.
func sweepTemporary() {
	marks, _ := filepath.Glob(filepath.Join(os.TempDir(), temporaryPattern, temporaryMark))
	for _, mark := range marks {
		lock, err := os.Open(filepath.Join(filepath.Dir(mark), lockName))
		if err != nil {
			continue
		}
		if abandoned, _ := tryLock(lock); abandoned {
			os.RemoveAll(filepath.Dir(mark))
		}
		lock.Close()
	}
}

func (d *datadir) close() error {
	if d.lock != nil {
		d.lock.Close()
	}
	if d.temporary {
		return os.RemoveAll(d.path)
	}
	return nil
}

func (d *datadir) genesis() string         { return filepath.Join(d.path, "genesis.json") }
func (d *datadir) replay() string          { return filepath.Join(d.path, "replay.json") }
func (d *datadir) mnemonic() string        { return filepath.Join(d.path, "keys", "mnemonic") }
func (d *datadir) node(name string) string { return filepath.Join(d.path, name) }
func (d *datadir) key(name string) string  { return filepath.Join(d.path, "keys", name+".key") }
func (d *datadir) log(name string) string  { return filepath.Join(d.path, "logs", name+".log") }

// count returns the number of nodes of a kind that have run in the datadir, or
// have a key there.
func (d *datadir) count(k kind) int {
	exists := func(path string) bool {
		_, err := os.Stat(path)
		return err == nil
	}
	n := 0
	for exists(d.node(k.name(n))) || exists(d.key(k.name(n))) {
		n++
	}
	return n
}

// hasRun reports whether a network's first node has ever started in the datadir.
func (d *datadir) hasRun() bool {
	return slices.ContainsFunc(nodeKinds, func(k kind) bool {
		_, err := os.Stat(d.node(k.name(0)))
		return k.produces() && err == nil
	})
}
