package breakdown

import (
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
)

type kind int

const (
	accountNode kind = iota
	storageNode
	code
)

// A part is a trie node or code, and the account that is charged for it.
type part struct {
	kind  kind
	hash  common.Hash
	bytes []byte
	depth int // of a trie node
	payer *Account
}

func (p part) size() Bytes {
	switch p.kind {
	case accountNode:
		return Bytes{AccountTrie: len(p.bytes)}
	case storageNode:
		return Bytes{StorageTrie: len(p.bytes)}
	}
	return Bytes{Code: len(p.bytes)}
}

func (p part) isIn(witness proof.Source) bool {
	var err error
	if p.kind == code {
		_, err = witness.Code(p.hash)
	} else {
		_, err = witness.Node(common.Hash{}, nil, p.hash)
	}
	return err == nil
}

// A walk follows the proofs of one account after another through a witness, and charges
// each part to the first that reaches it. It is the source of the tries that it reads.
type walk struct {
	proof.Source
	nodes, codes map[common.Hash][]byte // those that are yet to be charged
	charged      []part
	payer        *Account // the one that is being visited
}

func newWalk(witness *proof.Witness) *walk {
	return &walk{Source: witness.Index(), nodes: byHash(witness.Nodes), codes: byHash(witness.Codes)}
}

func byHash(parts [][]byte) map[common.Hash][]byte {
	hashes, found := make([]common.Hash, len(parts)), make(map[common.Hash][]byte, len(parts))
	keccak.SumAll(hashes, parts)
	for i, hash := range hashes {
		found[hash] = parts[i]
	}
	return found
}

// charge does nothing if the witness lacks the part, or another account has paid.
func (w *walk) charge(p part) {
	unpaid := w.nodes
	if p.kind == code {
		unpaid = w.codes
	}
	if p.bytes = unpaid[p.hash]; p.bytes != nil {
		w.charged = append(w.charged, p)
		delete(unpaid, p.hash)
	}
}

// Node implements proof.Source.
func (w *walk) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	p := part{kind: storageNode, hash: hash, depth: len(path), payer: w.payer}
	if owner == (common.Hash{}) {
		p.kind = accountNode
	}
	w.charge(p)
	return w.Source.Node(owner, path, hash)
}

func (w *walk) visit(root common.Hash, payer *Account, slots []common.Hash) error {
	w.payer = payer
	key := keccak.Sum(payer.Address[:])
	leaf, err := proof.NewTrie(common.Hash{}, root).Get(key, w)
	if err != nil || leaf == nil {
		return err
	}
	var account types.StateAccount
	if err := rlp.DecodeBytes(leaf, &account); err != nil {
		return err
	}
	w.charge(part{kind: code, hash: common.BytesToHash(account.CodeHash), payer: payer})
	storage := proof.NewTrie(key, account.Root)
	for _, slot := range slots {
		// A slot that is written after its account's storage was wiped has no proof.
		_, _ = storage.Get(keccak.Sum(slot[:]), w)
	}
	return nil
}

// finish charges the siblings: the nodes that are left, and that a charged branch names.
func (w *walk) finish() error {
	for i := 0; i < len(w.charged) && len(w.nodes) > 0; i++ {
		parent := w.charged[i]
		if parent.kind == code {
			continue
		}
		items, _, err := rlp.SplitList(parent.bytes)
		for err == nil && len(items) > 0 {
			var item []byte
			if _, item, items, err = rlp.Split(items); len(item) == common.HashLength {
				w.charge(part{kind: parent.kind, hash: common.Hash(item), depth: parent.depth + 1, payer: parent.payer})
			}
		}
	}
	if len(w.nodes)+len(w.codes) > 0 {
		return fmt.Errorf("the witness has %d trie nodes and %d codes that no access needs", len(w.nodes), len(w.codes))
	}
	return nil
}
