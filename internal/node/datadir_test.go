package node

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/testkit"
)

func contents(t *testing.T, dir string) map[string]string {
	files := make(map[string]string)
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && entry.Name() != "LOG" { // which a running goleveldb writes at any time
			files[path] = string(must(os.ReadFile(path))(t))
		}
		return err
	})
	return must(files, err)(t)
}

func write(t *testing.T, path, text string) {
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}

func TestUnsuitableDatadirIsRefusedAndLeftAlone(t *testing.T) {
	net := newTestNet(t, 1)
	n := net.add(shallow)
	dir := n.config.Datadir
	refused := func(want string, change func(*Config)) {
		t.Helper()
		config, g, before := n.config, *net.genesis, contents(t, dir)
		ethereum := *g.Ethereum
		g.Ethereum, config.Genesis = &ethereum, &g
		change(&config)
		if _, err := Start(t.Context(), config); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), dir) {
			t.Errorf("got %v, want %q", err, want)
		}
		if !maps.Equal(before, contents(t, dir)) {
			t.Errorf("%s: the directory has changed", want)
		}
	}
	refused("in use by another process", func(*Config) {})
	n.stop()
	refused("its genesis block is", func(c *Config) { c.Genesis.Ethereum.Timestamp++ })
	refused("its cache capacity is 60, ours is 7", func(c *Config) { c.Genesis.Cache.Capacity = 7 })
	refused("belongs to a shallow node", func(c *Config) { c.Role = stateless })

	manifest := filepath.Join(dir, "datadir.json")
	write(t, manifest, `{"format": 4, "role": {"name": "shallow"}}`)
	refused("it has format 4, and this program reads up to format 3", func(*Config) {})
	write(t, manifest, `{"form`)
	refused("is damaged", func(*Config) {})
	os.Remove(manifest)
	refused("it has a database but no datadir.json", func(*Config) {})
}

func TestTruncatedCheckpoints(t *testing.T) {
	testkit.Long(t)
	for name, c := range map[string]struct {
		role    protocol.Role
		damaged int
		height  uint64 // after the restart, with no peer
	}{
		"the newest":              {shallow, 1, 75},
		"all of a shallow node's": {shallow, 2, 0},
		"all of a producer's":     {producer, 2, 75},
	} {
		t.Run(name, func(t *testing.T) {
			f := newForge(t)
			f.extend(65)
			n := f.victim(c.role)
			if c.role == shallow {
				// It starts from the snapshot of block 32: too few have built on block 64.
				f.catchUp(n)
			}
			f.extend(10)
			f.catchUp(n)
			waitFor(t, "a checkpoint", func() bool { all := n.store.Checkpoints(); return len(all) > 0 && all[0].Number == 64 })
			n.stop()

			s := must(store.Open(n.config.Datadir, string(c.role), n.terms))(t)
			all := s.Checkpoints()
			for _, ref := range all[:min(c.damaged, len(all))] {
				snapshot := must(s.Snapshot(ref))(t)
				if err := errors.Join(os.Truncate(snapshot.Name(), must(snapshot.Stat())(t).Size()/2), snapshot.Close()); err != nil {
					t.Fatal(err)
				}
			}
			s.Close()

			f.restart(n)
			if n.log.await(t, "Passing over a checkpoint"); n.ledger.HeadRef() != f.ref(c.height) {
				t.Errorf("restarted at block %d, want %d", n.height(), c.height)
			}
			n.Obey(control.Orders{Paused: true})
			f.catchUp(n)
			waitFor(t, "an empty pool", func() bool { return n.pool.Len() == 0 })
		})
	}
}

func TestTruncatedDatabaseFiles(t *testing.T) {
	testkit.Long(t)
	f := newForge(t)
	f.extend(40)
	n := f.victim(shallow)
	f.catchUp(n)
	n.stop()
	halve := func(pattern string) {
		for _, path := range must(filepath.Glob(filepath.Join(n.config.Datadir, "store", pattern)))(t) {
			if err := os.Truncate(path, must(os.Stat(path))(t).Size()/2); err != nil {
				t.Fatal(err)
			}
		}
	}

	// A journal that ends early is what a power cut leaves.
	halve("*.log")
	if f.restart(n); n.height() == 0 || n.height() == 40 || n.ledger.HeadRef() != f.ref(n.height()) {
		t.Errorf("restarted at block %d", n.height())
	}
	n.log.await(t, "The last writes are lost")
	n.Obey(control.Orders{})
	f.catchUp(n)
	n.stop()

	halve("*.ldb")
	if _, err := Start(t.Context(), n.config); err == nil || !strings.Contains(err.Error(), "is damaged; move it aside") {
		t.Errorf("with a truncated table: %v", err)
	}
}

func TestProducerRebuildsALostFullState(t *testing.T) {
	f := newForge(t)
	f.extend(40)
	want := f.maker.Status()
	f.maker.stop()
	if err := os.RemoveAll(filepath.Join(f.maker.config.Datadir, "geth")); err != nil {
		t.Fatal(err)
	}
	f.restart(f.maker)
	if got := f.maker.Status(); got.HeadHash != want.HeadHash || got.CacheDigest != want.CacheDigest {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
	must(f.maker.client.TransactionReceipt(t.Context(), f.sent[0]))(t)
}
