package geth

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/ethdb/memorydb"
	"github.com/ethereum/go-ethereum/node"
	leveldberrors "github.com/syndtr/goleveldb/leveldb/errors"

	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/proof"
)

// Start starts go-ethereum, with its files in dir/geth.
//
// If those are damaged and the caller holds blocks to execute again, it deletes them
// and starts at the genesis. A caller without blocks may be new to the directory, and
// the files may be another program's. Then they stay, and the error says what to do.
func Start(dir string, g *genesis.Genesis, genesisHash common.Hash, holdsBlocks bool, log *slog.Logger) (*Geth, error) {
	folder := filepath.Join(dir, folderName)
	database := filepath.Join(folder, databaseName)
	// go-ethereum would open a damaged database with whatever it can salvage.
	damage := store.Inspect(database)
	if damage == nil {
		var started *Geth
		err := tryFreezer(filepath.Join(database, "ancient"))
		if err == nil {
			started, err = start(dir, g, genesisHash)
		}
		if err == nil || isSystemError(err) {
			return started, err
		}
		// Its words may advise flags that only its own program has.
		log.Debug("go-ethereum does not start", "err", err)
		damage = fmt.Errorf("go-ethereum cannot use the files in %s", database)
	}
	switch {
	case isSystemError(damage):
		return nil, damage
	case !holdsBlocks:
		return nil, fmt.Errorf("%s is damaged or is not this node's; delete it or move it aside, and start the node again (%w)", folder, damage)
	}
	log.Warn("The full state is damaged, and is rebuilt from the stored blocks", "folder", folder, "err", damage)
	if err := os.RemoveAll(folder); err != nil {
		return nil, err
	}
	return start(dir, g, genesisHash)
}

// tryFreezer opens and closes the files in which go-ethereum keeps old blocks. Some damage
// there makes it panic, which in start would leave the database open and at work.
func tryFreezer(path string) (err error) {
	defer func() {
		if reason := recover(); reason != nil {
			err = fmt.Errorf("%s: %v", path, reason)
		}
	}()
	db, err := rawdb.Open(memorydb.New(), rawdb.OpenOptions{Ancient: path})
	if err != nil {
		return err
	}
	return db.Close()
}

// isSystemError reports whether an error is the operating system's, such as a full disk, a
// lock or a lack of permission, and so says nothing against the files.
func isSystemError(err error) bool {
	return errors.Is(err, node.ErrDatadirUsed) || errors.As(err, new(syscall.Errno)) && !errors.Is(err, fs.ErrNotExist)
}

// Watch returns nil when ctx ends, or an error once a Source has met a damaged file.
func (g *Geth) Watch(ctx context.Context) error {
	select {
	case err := <-g.damaged:
		return fmt.Errorf("%s is damaged; start the node again, and it will rebuild it (%w)", g.stack.ResolvePath(databaseName), err)
	case <-ctx.Done():
		return nil
	}
}

// probe reads a key that go-ethereum has not found. It reports a record that it cannot
// read as absent, and the node would then refuse block after block.
func (g *Geth) probe(key []byte) {
	if _, err := g.eth.ChainDb().Get(key); leveldberrors.IsCorrupted(err) {
		select {
		case g.damaged <- err:
		default:
		}
	}
}

// probingSource probes what its source lacks.
type probingSource struct {
	proof.Source
	geth *Geth
}

func (s probingSource) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	encoded, err := s.Source.Node(owner, path, hash)
	if err != nil {
		s.geth.probe(hash.Bytes())
	}
	return encoded, err
}

func (s probingSource) Code(hash common.Hash) ([]byte, error) {
	code, err := s.Source.Code(hash)
	if err != nil {
		s.geth.probe(slices.Concat(rawdb.CodePrefix, hash[:]))
	}
	return code, err
}
