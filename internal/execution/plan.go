package execution

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/holiman/uint256"
)

// Plan is a block's access list, laid over its parent's state. It tells what every
// step will find, so no step need wait for another, and what the block leaves, so
// the root need wait for none.
//
//	               step   0      1      2      3
//	a balance     5 ─────────────● 3 ──────────● 4 ──►  Write ─► the store
//	a slot        0 ──────● 9 ───────────────────────►
//	            parent                 ▲
//	                          step 2 finds 3 and 9
//
// The list is believed in nothing. Each step must use only listed keys, and leave
// exactly the changes that are listed for it; and all steps together must leave no
// key and no change unconfirmed. Step 0 finds the parent's state, so it is right;
// then so is what step 1 finds, and so on.
//
// So a block that runs to its end under a plan has done all that it would do in turn.
// An error says nothing at all. The block, the list or the witness may be wrong, or the
// block may be one of the few whose list does not tell the whole story: see
// [step.confirm] and [plannedCodes]. Only running it in turn can tell.
type Plan struct {
	list  *bal.BlockAccessList
	store Store

	accounts  []plannedAccount
	byAddress map[common.Address]*plannedAccount
	bySlot    map[slotKey]*plannedSlot
	codes     plannedCodes

	unconfirmed atomic.Int64 // keys and changes
}

type plannedAccount struct {
	addr                common.Address
	existed, hadStorage bool // in the parent's state
	used                atomic.Bool

	nonce    timeline[uint64]
	balance  timeline[uint256.Int]
	codeHash timeline[common.Hash]
	slots    []plannedSlot
}

type plannedSlot struct {
	key  common.Hash
	used atomic.Bool
	timeline[common.Hash]
}

var errOffPlan = errors.New("execution departs from the block's access list")

// Plan reads every key of a block's access list from the store, and has the state
// go by that list from now on. Nothing may have run on it yet. The caller must check
// the list against the header's hash, and call [Plan.Write].
func (s *State) Plan(ctx context.Context, block *types.Block) (*Plan, error) {
	list := block.AccessList()
	if err := list.Validate(block.GasLimit(), len(block.Transactions())); err != nil {
		return nil, err
	}
	p := &Plan{list: list, store: s.store, codes: plannedCodes{store: s.store}}
	p.index()
	if err := p.readParent(ctx); err != nil {
		return nil, err
	}
	s.enter(p)
	return p, nil
}

// index turns the list into timelines.
func (p *Plan) index() {
	list := *p.list
	var slots, writes, balances, nonces, codes int
	for i := range list {
		listed := &list[i]
		slots += len(listed.StorageChanges) + len(listed.StorageReads)
		for _, slot := range listed.StorageChanges {
			writes += len(slot.SlotChanges)
		}
		balances, nonces, codes = balances+len(listed.BalanceChanges), nonces+len(listed.NonceChanges), codes+len(listed.CodeChanges)
	}
	p.unconfirmed.Store(int64(len(list) + slots + writes + balances + nonces + codes))
	p.accounts = make([]plannedAccount, len(list))
	p.byAddress, p.bySlot = make(map[common.Address]*plannedAccount, len(list)), make(map[slotKey]*plannedSlot, slots)

	slotRoom, hashRoom := make([]plannedSlot, slots), make([]dated[common.Hash], writes+codes)
	balanceRoom, nonceRoom := make([]dated[uint256.Int], balances), make([]dated[uint64], nonces)
	for i := range list {
		listed, a := &list[i], &p.accounts[i]
		a.addr, p.byAddress[listed.Address] = listed.Address, a
		a.nonce.changes = cut(&nonceRoom, len(listed.NonceChanges))
		for j, c := range listed.NonceChanges {
			a.nonce.changes[j] = dated[uint64]{c.BlockAccessIndex, c.PostNonce}
		}
		a.balance.changes = cut(&balanceRoom, len(listed.BalanceChanges))
		for j, c := range listed.BalanceChanges {
			a.balance.changes[j] = dated[uint256.Int]{c.BlockAccessIndex, *c.PostBalance}
		}
		a.codeHash.changes = cut(&hashRoom, len(listed.CodeChanges))
		for j, c := range listed.CodeChanges {
			a.codeHash.changes[j] = dated[common.Hash]{c.BlockAccessIndex, p.codes.list(c.BlockAccessIndex, c.NewCode)}
		}
		a.slots = cut(&slotRoom, len(listed.StorageChanges)+len(listed.StorageReads))
		for j, written := range listed.StorageChanges {
			sl := &a.slots[j]
			sl.key, sl.changes = written.Slot.Bytes32(), cut(&hashRoom, len(written.SlotChanges))
			for k, c := range written.SlotChanges {
				sl.changes[k] = dated[common.Hash]{c.BlockAccessIndex, c.PostValue.Bytes32()}
			}
		}
		for j, read := range listed.StorageReads {
			a.slots[len(listed.StorageChanges)+j].key = read.Bytes32()
		}
		for j := range a.slots {
			p.bySlot[slotKey{a.addr, a.slots[j].key}] = &a.slots[j]
		}
	}
}

// cut takes n elements off the front of some room.
func cut[T any](room *[]T, n int) (taken []T) {
	taken, *room = (*room)[:n], (*room)[n:]
	return taken
}

// readParent starts each timeline, which proves the misses.
func (p *Plan) readParent(ctx context.Context) error {
	var addrs []common.Address
	for accounts := range slices.Chunk(p.accounts, 2*lookAhead) {
		addrs = addrs[:0]
		for i := range accounts {
			addrs = append(addrs, accounts[i].addr)
		}
		if store, ok := p.store.(expecter); ok {
			store.Expect(addrs)
		}
		for i := range accounts {
			if err := accounts[i].readFrom(ctx, p.store); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a *plannedAccount) readFrom(ctx context.Context, store Store) error {
	stored, err := store.Account(a.addr)
	if a.codeHash.start = types.EmptyCodeHash; stored != nil {
		a.existed, a.hadStorage = true, stored.Root != types.EmptyRootHash
		a.nonce.start, a.balance.start, a.codeHash.start = stored.Nonce, *stored.Balance, common.Hash(stored.CodeHash)
	}
	for i := 0; i < len(a.slots) && err == nil && ctx.Err() == nil; i++ {
		a.slots[i].start, err = store.Storage(a.addr, a.slots[i].key)
	}
	return cmp.Or(err, ctx.Err())
}

// existsBefore reports whether a step finds the account. A change that leaves one
// empty deletes it.
func (a *plannedAccount) existsBefore(step uint32) bool {
	if *a.nonce.before(step) != 0 || *a.codeHash.before(step) != types.EmptyCodeHash || !a.balance.before(step).IsZero() {
		return true
	}
	return a.existed && a.nonce.changesBefore(step)+a.codeHash.changesBefore(step)+a.balance.changesBefore(step) == 0
}

// Write writes the list's final accounts and slots to the store. The steps ask the
// store for code alone, so this and the root can run beside them.
func (p *Plan) Write() error {
	for i := range p.accounts {
		if err := p.accounts[i].writeTo(p.store); err != nil {
			return err
		}
	}
	return nil
}

func (a *plannedAccount) writeTo(store Store) error {
	for i := range a.slots {
		if sl := &a.slots[i]; *sl.final() != sl.start {
			if err := store.SetStorage(a.addr, sl.key, *sl.final()); err != nil {
				return err
			}
		}
	}
	switch {
	case len(a.nonce.changes)+len(a.balance.changes)+len(a.codeHash.changes) == 0:
		return nil
	case !a.existsBefore(never):
		return store.DeleteAccount(a.addr)
	}
	return store.SetAccount(a.addr, *a.nonce.final(), a.balance.final(), *a.codeHash.final())
}

// conclude follows the last step, after which the state must not have changed. It
// checks what no step can check alone, and gives the store the block's code.
func (p *Plan) conclude(s *State) error {
	if len(s.pending) > 0 || p.unconfirmed.Load() != 0 {
		return errOffPlan
	}
	for i := range p.accounts {
		if hashes := &p.accounts[i].codeHash; len(hashes.changes) > 0 {
			p.store.SetCode(*hashes.final(), p.codes.byHash[*hashes.final()].code)
		}
	}
	return p.codes.conclude()
}
