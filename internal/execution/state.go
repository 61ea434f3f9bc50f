package execution

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/hardware/slab"
)

// Store is what a State reads from and commits to: a [statecache.Batch], or
// something around one.
type Store interface {
	Account(addr common.Address) (*types.StateAccount, error)
	Storage(addr common.Address, slot common.Hash) (common.Hash, error)
	codeStore

	SetAccount(addr common.Address, nonce uint64, balance *uint256.Int, codeHash common.Hash) error
	DeleteAccount(addr common.Address) error
	SetStorage(addr common.Address, slot, value common.Hash) error
	WipeStorage(addr common.Address) error
	Root() (common.Hash, error)
}

type codeStore interface {
	Code(hash common.Hash) ([]byte, error)
	SetCode(hash common.Hash, code []byte)
	JumpDests() vm.JumpDestCache
}

// StoreError reports that execution asked for state or a header, and did not
// get it. It is no verdict on a transaction or a block.
type StoreError struct{ Err error }

func (e *StoreError) Error() string { return e.Err.Error() }
func (e *StoreError) Unwrap() error { return e.Err }

// State is the state that the EVM runs on. It has one record for each account
// and each slot, which is read from the store when first needed, and then
// changed in place. A change passes through three stages:
//
//	          Finalise                  Commit
//	undo log ──────────► pending list ─────────► store
//	this transaction     this block
//
// The undo log serves reverts, and is also the list of what the transaction has
// changed. Nothing is cleared between transactions: a record notes the number of
// the transaction in which it became warm, and is cold again in the next.
//
// Under a [Plan] the records last for one [step], and come from the plan in place
// of the store.
//
// The EVM's interface has no errors, so it runs on past a failed read as if it
// had found nothing. Whatever it concludes after that is void: see [State.Err].
//
// A State is not safe for concurrent use.
type State struct {
	store     Store
	codeStore codeStore // the store, or the step
	step      *step     // nil unless the block runs side by side
	err       error

	accounts map[common.Address]*account
	last     *account   // the EVM asks about one account many times in a row
	pending  []*account // changed by finished transactions, and not yet committed
	codes    writtenCode
	ahead    analyses

	heldCode  int                 // the bytes of the store's code that the records hold
	codeSizes map[common.Hash]int // of all the code that was read from the store

	undo []change
	uses []use // of this step, for the block's access list
	tx   transaction

	newAccounts slab.Of[account]
	newSlots    slab.Of[slot]
	newBalances slab.Of[uint256.Int]
}

var _ vm.StateDB = (*State)(nil)

// transaction is what lasts for one transaction or system call.
type transaction struct {
	number      uint32 // counts the calls of Prepare
	hash        common.Hash
	index       int
	precompiles []common.Address // warm without a record
	refund      uint64
	transient   map[slotKey]*slot
	logs        []*types.Log
	earlierLogs uint
	// touchedRIPEMD is set by a touch that no revert undoes: see [State.touch].
	touchedRIPEMD bool
	listing       bool // its accesses belong in the block's access list
}

// NewState returns the state that a store holds. It writes nothing there before
// [State.Commit], so a store can serve many states in turn.
func NewState(store Store) *State {
	return &State{store: store, codeStore: store, accounts: make(map[common.Address]*account), tx: transaction{number: 1}}
}

// Err returns the first [StoreError], if there was one. The store is asked
// nothing more after it.
func (s *State) Err() error { return s.err }

// ok notes a failure of the store, and reports whether there was none.
func (s *State) ok(err error) bool {
	if err != nil && s.err == nil {
		s.err = &StoreError{err}
	}
	return err == nil
}

// AddPreimage does nothing.
func (s *State) AddPreimage(common.Hash, []byte) {}

// Witness returns nil: witnesses are recorded under the store.
func (s *State) Witness() *stateless.Witness { return nil }
