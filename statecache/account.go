package statecache

import (
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
)

// account is an account, or the knowledge that there is none, as a cache holds it.
type account struct {
	key common.Hash // the hash of the address
	accountValue
	storage *storage // nil while none of its slots is cached
}

type accountValue struct {
	exists      bool
	nonce       uint64
	balance     uint256.Int
	storageRoot common.Hash
	codeHash    common.Hash
}

var noAccount = accountValue{storageRoot: types.EmptyRootHash, codeHash: types.EmptyCodeHash}

// storage is the cached part of an account's storage.
type storage struct {
	values slotValues
	trie   proof.Trie // retains the keys of values
}

type slotValues = persistent.Map[common.Hash, common.Hash]

// cachedStorage returns what is cached of the account's storage, if only its root.
func (a *account) cachedStorage() storage {
	if a.storage != nil {
		return *a.storage
	}
	return storage{trie: proof.NewTrie(a.key, a.storageRoot)}
}

// stateAccount returns a copy in go-ethereum's type, or nil if there is no account.
func (v *accountValue) stateAccount() *types.StateAccount {
	if !v.exists {
		return nil
	}
	// One allocation holds the account and what it points to.
	c := &struct {
		types.StateAccount
		balance  uint256.Int
		codeHash common.Hash
	}{balance: v.balance, codeHash: v.codeHash}
	c.StateAccount = types.StateAccount{Nonce: v.nonce, Balance: &c.balance, Root: v.storageRoot, CodeHash: c.codeHash[:]}
	return &c.StateAccount
}

// leaf returns the value as the account trie stores it: nothing for no account.
func (v *accountValue) leaf() []byte {
	if !v.exists {
		return nil
	}
	w := rlp.NewEncoderBuffer(nil)
	list := w.List()
	w.WriteUint64(v.nonce)
	w.WriteUint256(&v.balance)
	w.WriteBytes(v.storageRoot[:])
	w.WriteBytes(v.codeHash[:])
	w.ListEnd(list)
	leaf := w.ToBytes()
	_ = w.Flush() // without a writer, this only releases the buffer
	return leaf
}

var errBadLeaf = errors.New("malformed leaf")

func decodeAccount(addr common.Address, leaf []byte) (accountValue, error) {
	if leaf == nil {
		return noAccount, nil
	}
	v := accountValue{exists: true}
	var balance, root, codeHash []byte
	rest, _, err := rlp.SplitList(leaf)
	if err == nil {
		v.nonce, rest, err = rlp.SplitUint64(rest)
	}
	for _, field := range []*[]byte{&balance, &root, &codeHash} {
		if err == nil {
			*field, rest, err = rlp.SplitString(rest)
		}
	}
	if err != nil || len(rest) > 0 || len(balance) > 32 || len(root) != common.HashLength || len(codeHash) != common.HashLength {
		return noAccount, &proof.WitnessError{Damage: fmt.Errorf("account %s: %w", addr, errBadLeaf)}
	}
	v.balance.SetBytes(balance)
	v.storageRoot, v.codeHash = common.Hash(root), common.Hash(codeHash)
	return v, nil
}

// slotLeaf returns a value as a storage trie stores it: nothing for zero.
func slotLeaf(value common.Hash) []byte {
	trimmed := common.TrimLeftZeroes(value[:])
	if len(trimmed) == 0 {
		return nil
	}
	leaf, _ := rlp.EncodeToBytes(trimmed) // bytes always encode
	return leaf
}

func decodeSlot(addr common.Address, slot common.Hash, leaf []byte) (common.Hash, error) {
	if leaf == nil {
		return common.Hash{}, nil
	}
	value, rest, err := rlp.SplitString(leaf)
	if err != nil || len(rest) > 0 || len(value) > common.HashLength {
		return common.Hash{}, &proof.WitnessError{Damage: fmt.Errorf("slot %s of %s: %w", slot, addr, errBadLeaf)}
	}
	return common.BytesToHash(value), nil
}
