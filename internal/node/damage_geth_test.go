package node

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/ethdb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"

	"github.com/shallownode/shallownode/proof"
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

// A start leaves most of a short chain's state in LevelDB's cache, where damage to the
// files cannot reach it. So the damaged record is one that the chain does not use. It and
// its two neighbours each fill a block of their table, so that a search for any other key
// ends in a neighbour's block.
func TestFullStateThatIsDamagedWhileTheNodeRuns(t *testing.T) {
	before, hash, after := common.Hash{0: 0xdd, 31: 1}, common.Hash{0: 0xdd, 31: 2}, common.Hash{0: 0xdd, 31: 3}
	filler := make([]byte, opt.DefaultBlockSize)
	mark := crypto.Keccak256([]byte("bytes that compression leaves as they are"))
	for _, part := range []struct {
		name  string
		write func(ethdb.KeyValueWriter, common.Hash, []byte)
		read  func(n *Node, head proof.Source) error
	}{
		{"root", rawdb.WriteLegacyTrieNode, func(n *Node, _ proof.Source) error {
			_, err := n.geth.Source(hash)
			return err
		}},
		{"trie node", rawdb.WriteLegacyTrieNode, func(_ *Node, head proof.Source) error {
			_, err := head.Node(common.Hash{}, []byte{0}, hash)
			return err
		}},
		{"code", rawdb.WriteCode, func(_ *Node, head proof.Source) error {
			_, err := head.Code(hash)
			return err
		}},
	} {
		t.Run(part.name, func(t *testing.T) {
			f := newForge(t)
			f.extend(10)
			want, config := holdings(f.maker.Node), f.maker.config
			root := f.maker.store.Block(f.maker.ledger.HeadRef()).Root()
			f.maker.stop()
			database := filepath.Join(config.Datadir, "geth", "chaindata")
			db := must(leveldb.New(database, 0, 0, "", false))(t)
			part.write(db, before, filler)
			part.write(db, hash, slices.Concat(mark, filler))
			part.write(db, after, filler)
			must(0, db.Close())(t)

			ctx, cancel := context.WithTimeout(t.Context(), deadline)
			defer cancel()
			n := must(Start(ctx, config))(t)
			head := must(n.geth.Source(root))(t)
			table := eraseMark(t, database, mark)
			if part.read(n, head) == nil {
				t.Error("the damaged record was read")
				cancel()
			}
			if err := n.Wait(); err == nil || !strings.Contains(err.Error(), table) || !strings.Contains(err.Error(), "start the node again") {
				t.Fatalf("the node ended with: %v", err)
			}
			if got := openOnce(t, config, config.Datadir); got.err != nil || !maps.Equal(got.held, want) {
				t.Errorf("after following the advice, the node has not got everything back: %v\n%s", got.err, got.warnings)
			}
		})
	}
}

// eraseMark overwrites some bytes in a table of an open LevelDB, and returns the table's name.
func eraseMark(t *testing.T, database string, mark []byte) string {
	for _, path := range must(filepath.Glob(filepath.Join(database, "*.ldb")))(t) {
		if at := bytes.Index(must(os.ReadFile(path))(t), mark); at >= 0 {
			table := must(os.OpenFile(path, os.O_WRONLY, 0))(t)
			_, err := table.WriteAt(make([]byte, len(mark)), int64(at))
			must(0, errors.Join(err, table.Close()))(t)
			return filepath.Base(path)
		}
	}
	t.Fatalf("no table in %s has the mark", database)
	return ""
}
