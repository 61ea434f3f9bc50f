package fork

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/opt"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/proof"
)

const (
	folderName = "fork"
	formatKey  = "format"
	format     = "1"
)

// database has trie nodes, code and encoded headers, each under its hash. It is a
// proof.Source, and is safe for concurrent use. Nothing in it is ever changed or deleted.
type database struct{ *leveldb.DB }

func openDatabase(dir string) (*database, error) {
	path := filepath.Join(dir, folderName)
	// goleveldb would open a damaged database with whatever it can salvage.
	if err := store.Inspect(path); err != nil {
		return nil, fmt.Errorf("the fork's state cannot be used; if %s is deleted, it is made again from the stored blocks and the upstream (%w)", path, err)
	}
	db, err := leveldb.OpenFile(path, &opt.Options{Filter: filter.NewBloomFilter(10), DisableSeeksCompaction: true, DisableLargeBatchTransaction: true})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	found, err := db.Get([]byte(formatKey), nil)
	if errors.Is(err, leveldb.ErrNotFound) {
		err = db.Put([]byte(formatKey), []byte(format), nil)
	} else if err == nil && string(found) != format {
		err = fmt.Errorf("it has format %.20s, and this program reads format %s: use a newer shallownode", found, format)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), db.Close())
	}
	return &database{db}, nil
}

// add keeps some parts in one write.
func (d *database) add(parts *proof.Witness) error {
	all := slices.Concat(parts.Nodes, parts.Codes)
	for _, header := range parts.Headers {
		encoded, err := rlp.EncodeToBytes(header)
		if err != nil {
			return err
		}
		all = append(all, encoded)
	}
	hashes, batch := make([]common.Hash, len(all)), new(leveldb.Batch)
	keccak.SumAll(hashes, all)
	for i, part := range all {
		batch.Put(hashes[i][:], part)
	}
	return d.Write(batch, nil)
}

// get returns the part that an error names, or else that error.
func (d *database) get(missing proof.WitnessError) ([]byte, error) {
	part, err := d.Get(missing.Hash[:], nil)
	if errors.Is(err, leveldb.ErrNotFound) {
		missing.Path = slices.Clone(missing.Path)
		return nil, &missing
	}
	return part, err
}

func (d *database) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	return d.get(proof.WitnessError{Part: proof.PartNode, Hash: hash, Owner: owner, Path: path})
}

func (d *database) Code(hash common.Hash) ([]byte, error) {
	return d.get(proof.WitnessError{Part: proof.PartCode, Hash: hash})
}

func (d *database) Header(hash common.Hash) (*types.Header, error) {
	encoded, err := d.get(proof.WitnessError{Part: proof.PartHeader, Hash: hash})
	if err != nil {
		return nil, err
	}
	header := new(types.Header)
	if err := rlp.DecodeBytes(encoded, header); err != nil {
		return nil, fmt.Errorf("%s is no header: %w", hash, err)
	}
	return header, nil
}
