package proofbench

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/trie"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// answer is what a method makes of a batch. A write adds one to each nonce.
type answer struct {
	nonces uint64 // the sum of those read
	root   common.Hash
}

// method is one way to read or write a batch of accounts, given its witness.
type method struct {
	name      string
	batches   [][]common.Address
	witnesses []*proof.Witness
	apply     func([]common.Address, *proof.Witness) (answer, error)
}

func (w *workload) methods(write bool) ([]method, error) {
	var methods []method
	for _, m := range []struct {
		name  string
		cache *statecache.Cache
	}{{hit, w.holding}, {geth, w.stateless}, {cold, w.stateless}, {warmMiss, w.warm}, {gethTrie, w.stateless}} {
		if m.name == gethTrie && write {
			continue
		}
		next := method{name: m.name, batches: w.batches}
		next.apply = func(batch []common.Address, witness *proof.Witness) (answer, error) {
			switch {
			case m.name != geth && m.name != gethTrie:
				return onCache(m.cache, batch, witness.Index(), write)
			case write || m.name == gethTrie:
				return onGethTrie(w.state.Root(), batch, witness, write)
			}
			return verifyProofs(w.state.Root(), batch, witness)
		}
		for _, batch := range w.batches {
			recorder := proof.NewRecorder(w.state)
			if _, err := onCache(m.cache, batch, recorder, write); err != nil {
				return nil, err
			}
			next.witnesses = append(next.witnesses, recorder.Witness())
		}
		methods = append(methods, next)
	}
	return methods, nil
}

func (m method) witnessBytes() (mean int) {
	for _, witness := range m.witnesses {
		mean += witness.Size()
	}
	return mean / len(m.witnesses)
}

func (m method) contender() bench.Contender {
	answers := make([]answer, len(m.batches))
	return bench.Contender{
		Name: m.name,
		Run: func(context.Context) (_ int, err error) {
			for i := 0; i < len(m.batches) && err == nil; i++ {
				answers[i], err = m.apply(m.batches[i], m.witnesses[i])
			}
			return len(m.batches), err
		},
		Finish: func() (string, error) { return fmt.Sprint(answers), nil },
	}
}

// onCache does all that a block does to a cache, up to the frozen next version.
func onCache(cache *statecache.Cache, addresses []common.Address, src proof.Source, write bool) (a answer, err error) {
	batch := cache.Begin(src)
	for _, addr := range addresses {
		account, err := batch.Account(addr)
		if err != nil {
			return a, err
		}
		a.nonces += account.Nonce
		if write {
			if err := batch.SetAccount(addr, account.Nonce+1, account.Balance, common.Hash(account.CodeHash)); err != nil {
				return a, err
			}
		}
	}
	next, err := batch.Freeze()
	if err != nil {
		return a, err
	}
	a.root = next.Root()
	return a, nil
}

// gethNodes hashes each of a witness's nodes once, however many proofs share it.
func gethNodes(witness *proof.Witness) ethdb.Database {
	db := rawdb.NewMemoryDatabase()
	for _, node := range witness.Nodes {
		rawdb.WriteLegacyTrieNode(db, crypto.Keccak256Hash(node), node)
	}
	return db
}

func verifyProofs(root common.Hash, addresses []common.Address, witness *proof.Witness) (answer, error) {
	a, nodes := answer{root: root}, gethNodes(witness)
	for _, addr := range addresses {
		leaf, err := trie.VerifyProof(root, crypto.Keccak256(addr[:]), nodes)
		if err != nil {
			return a, err
		}
		var account types.StateAccount
		if err := rlp.DecodeBytes(leaf, &account); err != nil {
			return a, err
		}
		a.nonces += account.Nonce
	}
	return a, nil
}

// onGethTrie uses a trie over the witness. Unlike VerifyProof it decodes the
// upper nodes only once, and can make a new root.
func onGethTrie(root common.Hash, addresses []common.Address, witness *proof.Witness, write bool) (a answer, err error) {
	tr, err := trie.NewStateTrie(trie.StateTrieID(root), triedb.NewDatabase(gethNodes(witness), triedb.HashDefaults))
	if err != nil {
		return a, err
	}
	for _, addr := range addresses {
		account, err := tr.GetAccount(addr)
		if err != nil {
			return a, err
		}
		a.nonces += account.Nonce
		if write {
			account.Nonce++
			if err := tr.UpdateAccount(addr, account, 0); err != nil {
				return a, err
			}
		}
	}
	a.root = tr.Hash()
	return a, nil
}
