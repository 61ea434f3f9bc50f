package proof

import (
	"bytes"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/triedb"
	"github.com/ethereum/go-ethereum/triedb/database"
)

// Source supplies what a cache lacks. It vouches that each result has the hash
// that was asked for, and returns an error for what it does not hold. Callers
// do not modify the results, and one operation makes one call at a time.
type Source interface {
	// Node returns an RLP trie node. The owner is the hash of the address
	// whose storage the node belongs to, or zero for the account trie. The
	// path has a nibble a byte, and is valid only during the call.
	Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error)
	// Code returns a contract's code.
	Code(hash common.Hash) ([]byte, error)
	// Header returns the header of an ancestor block.
	Header(hash common.Hash) (*types.Header, error)
}

func missingNode(owner common.Hash, path []byte, hash common.Hash) error {
	return &WitnessError{Part: PartNode, Hash: hash, Owner: owner, Path: bytes.Clone(path)}
}

// FromDatabase returns go-ethereum's full state at a root as a source. The
// trie database may use either scheme. Code and headers come from disk.
func FromDatabase(tries *triedb.Database, disk ethdb.Reader, root common.Hash) (Source, error) {
	if root == types.EmptyRootHash {
		// No node can be asked for, and the hash scheme knows no such state.
		return fullState{disk: disk}, nil
	}
	nodes, err := tries.NodeReader(root)
	if err != nil {
		return nil, fmt.Errorf("opening state %s: %w", root, err)
	}
	return fullState{nodes: nodes, disk: disk}, nil
}

type fullState struct {
	nodes database.NodeReader
	disk  ethdb.Reader
}

func (s fullState) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	if s.nodes == nil {
		return nil, missingNode(owner, path, hash)
	}
	enc, err := s.nodes.Node(owner, path, hash)
	if err != nil {
		return nil, fmt.Errorf("reading trie node %s: %w", hash, err)
	}
	if len(enc) == 0 {
		return nil, missingNode(owner, path, hash)
	}
	return enc, nil
}

func (s fullState) Code(hash common.Hash) ([]byte, error) {
	if code := rawdb.ReadCode(s.disk, hash); len(code) > 0 {
		return code, nil
	}
	return nil, &WitnessError{Part: PartCode, Hash: hash}
}

func (s fullState) Header(hash common.Hash) (*types.Header, error) {
	if number, ok := rawdb.ReadHeaderNumber(s.disk, hash); ok {
		if header := rawdb.ReadHeader(s.disk, hash, number); header != nil {
			return header, nil
		}
	}
	return nil, &WitnessError{Part: PartHeader, Hash: hash}
}
