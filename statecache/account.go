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

// longestLeaf is the most that appendLeaf appends.
const longestLeaf = 2 + 9 + 3*(1+common.HashLength)

// appendLeaf appends the value as the account trie stores it: nothing for no account.
func (v *accountValue) appendLeaf(buf []byte) []byte {
	if !v.exists {
		return buf
	}
	// The two hashes alone make this a list whose length takes a byte of its own.
	const longList = 0xf8
	start := len(buf)
	buf = rlp.AppendUint64(append(buf, longList, 0), v.nonce)
	buf = appendNumber(buf, v.balance.Bytes32())
	buf = append(append(buf, rlpString+common.HashLength), v.storageRoot[:]...)
	buf = append(append(buf, rlpString+common.HashLength), v.codeHash[:]...)
	buf[start+1] = byte(len(buf) - start - 2)
	return buf
}

// rlpString plus its length is the first byte of a short string.
const rlpString = 0x80

// appendNumber appends the RLP of a big-endian number.
func appendNumber(buf []byte, number [32]byte) []byte {
	digits := common.TrimLeftZeroes(number[:])
	if len(digits) != 1 || digits[0] >= rlpString {
		buf = append(buf, rlpString+byte(len(digits)))
	}
	return append(buf, digits...)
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

// appendSlotLeaf appends a value as a storage trie stores it: nothing for zero.
func appendSlotLeaf(buf []byte, value common.Hash) []byte {
	if value == (common.Hash{}) {
		return buf
	}
	return appendNumber(buf, value)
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
