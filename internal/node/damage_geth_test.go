package node

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/ethdb/leveldb"
)

func TestGoEthereumsAdviceIsNotPassedOn(t *testing.T) {
	f := newForge(t)
	f.extend(3)
	want, dir := holdings(f.maker.Node), f.maker.config.Datadir
	f.maker.stop()
	// go-ethereum takes this for a lost freezer, and advises --datadir.ancient.
	db := must(leveldb.New(filepath.Join(dir, "geth", "chaindata"), 0, 0, "", false))(t)
	rawdb.DeleteCanonicalHash(db, 1)
	must(0, db.Close())(t)

	got := openOnce(t, f.maker.config, dir)
	if got.err != nil || !maps.Equal(got.held, want) {
		t.Errorf("the node has not got everything back: %v", got.err)
	}
	if !strings.Contains(got.warnings, "is rebuilt") || strings.Contains(got.warnings, "--") {
		t.Errorf("the log has:\n%s", got.warnings)
	}
}

func TestAnotherChainsGethFolderIsNotDeleted(t *testing.T) {
	f := newForge(t)
	f.extend(1)
	f.maker.stop()
	dir := t.TempDir()
	folder := filepath.Join(dir, "geth")
	writeFiles(t, folder, files(t, filepath.Join(f.maker.config.Datadir, "geth")))
	other := testConfig(testGenesis(t, 1, slotTime), producer, 0, dir)

	if err := openOnce(t, other, dir).err; err == nil || !strings.Contains(err.Error(), folder+" is damaged or is not this node's; delete it") {
		t.Fatalf("the error is: %v", err)
	}
	db := must(leveldb.New(filepath.Join(folder, "chaindata"), 0, 0, "", true))(t)
	if got := rawdb.ReadHeadBlockHash(db); got != f.maker.ledger.HeadRef().Hash {
		t.Errorf("the other chain's head is now %s", got)
	}
	must(0, errors.Join(db.Close(), os.RemoveAll(folder)))(t)
	if err := openOnce(t, other, dir).err; err != nil {
		t.Errorf("after following the advice: %v", err)
	}
}

func TestFullStateThatIsDamagedWhileTheNodeRuns(t *testing.T) {
	f := newForge(t)
	f.extend(40)
	want, config := holdings(f.maker.Node), f.maker.config
	var roots []common.Hash
	for number := range f.maker.height() {
		roots = append(roots, f.maker.store.Block(f.ref(number)).Root())
	}
	f.maker.stop()

	ctx, cancel := context.WithTimeout(t.Context(), deadline)
	defer cancel()
	n := must(Start(ctx, config))(t)
	for _, path := range must(filepath.Glob(filepath.Join(config.Datadir, "geth", "chaindata", "*.ldb")))(t) {
		table := must(os.OpenFile(path, os.O_WRONLY, 0))(t)
		must(table.Write(make([]byte, must(table.Stat())(t).Size()*3/4)))(t)
		table.Close()
	}
	for _, root := range roots {
		_, _ = n.geth.Source(root) // some of them are in no cache
	}
	if err := n.Wait(); err == nil || !strings.Contains(err.Error(), ".ldb") || !strings.Contains(err.Error(), "start the node again") {
		t.Fatalf("the node ended with: %v", err)
	}
	if got := openOnce(t, config, config.Datadir); got.err != nil || !maps.Equal(got.held, want) {
		t.Errorf("after following the advice, the node has not got everything back: %v\n%s", got.err, got.warnings)
	}
}
