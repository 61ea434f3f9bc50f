package oracle

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
)

// The tries pass the StateDB's writes on to the batch. Each embeds a nil
// state.Trie for the methods that validation has no use for: a call to one
// would break validation off without a verdict.

type accountTrie struct {
	state.Trie
	db *database
}

func (t *accountTrie) UpdateAccount(addr common.Address, account *types.StateAccount, _ int) error {
	if err := t.db.wipeIfEmpty(addr, account.Root); err != nil {
		return err
	}
	return t.db.gaps.note(t.db.batch.SetAccount(addr, account.Nonce, account.Balance, common.BytesToHash(account.CodeHash)))
}

func (t *accountTrie) DeleteAccount(addr common.Address) error {
	return t.db.gaps.note(t.db.batch.DeleteAccount(addr))
}

func (t *accountTrie) UpdateContractCode(_ common.Address, hash common.Hash, code []byte) error {
	t.db.batch.SetCode(hash, code)
	return nil
}

func (t *accountTrie) Hash() common.Hash {
	root, err := t.db.batch.Root()
	_ = t.db.gaps.note(err)
	return root
}

type storageTrie struct {
	state.Trie
	db   *database
	addr common.Address
}

func (t *storageTrie) UpdateStorage(_ common.Address, slot, value []byte) error {
	t.db.mu.Lock()
	defer t.db.mu.Unlock()
	return t.db.gaps.note(t.db.batch.SetStorage(t.addr, common.BytesToHash(slot), common.BytesToHash(value)))
}

func (t *storageTrie) DeleteStorage(addr common.Address, slot []byte) error {
	return t.UpdateStorage(addr, slot, nil)
}

func (t *storageTrie) Hash() common.Hash {
	t.db.mu.Lock()
	defer t.db.mu.Unlock()
	account, err := t.db.batch.Account(t.addr)
	if t.db.gaps.note(err) != nil {
		return common.Hash{}
	}
	if account == nil {
		return types.EmptyRootHash
	}
	return account.Root
}
