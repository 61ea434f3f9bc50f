package execution

import (
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/holiman/uint256"
)

// View shows a tracer a state while a block runs on it in turn, and makes no
// access. What the block has loaded comes from its records. All else is still as
// the block found it, and comes from a second store, which is thrown away.
type View struct {
	state  *State
	parent Store
	err    error
}

var _ tracing.StateDB = (*View)(nil)

// View returns a view of the state. The parent holds what the state's own store
// did when the block began.
func (s *State) View(parent Store) *View { return &View{state: s, parent: parent} }

// Err returns why the first read that failed did so. Such a read gives an empty value.
func (v *View) Err() error { return v.err }

func (v *View) fail(addr common.Address, err error) {
	if v.err == nil {
		v.err = fmt.Errorf("the tracer's read of account %s: %w", addr, err)
	}
}

// account returns a loaded record, which need not be the state's.
func (v *View) account(addr common.Address) *account {
	if a := v.state.accounts[addr]; a != nil && a.loaded {
		return a
	}
	a := &account{addr: addr, balance: common.U2560, codeHash: types.EmptyCodeHash}
	if err := a.loadFrom(v.parent); err != nil {
		v.fail(addr, err)
	}
	return a
}

// Exist reports whether an account exists.
func (v *View) Exist(addr common.Address) bool { return v.account(addr).exists }

// GetNonce returns an account's nonce.
func (v *View) GetNonce(addr common.Address) uint64 { return v.account(addr).nonce }

// GetBalance returns a copy of an account's balance.
func (v *View) GetBalance(addr common.Address) *uint256.Int { return v.account(addr).balance.Clone() }

// GetCodeHash returns the hash of an account's code, or zero if there is no account.
func (v *View) GetCodeHash(addr common.Address) (hash common.Hash) {
	if a := v.account(addr); a.exists {
		hash = a.codeHash
	}
	return hash
}

// GetCode returns an account's code, which the caller must not modify.
func (v *View) GetCode(addr common.Address) []byte {
	hash := v.account(addr).codeHash
	if code := v.state.knownCode(hash); code != nil {
		return code
	}
	code, err := v.parent.Code(hash)
	if err != nil {
		v.fail(addr, err)
	}
	return code
}

// GetState returns a slot's value.
func (v *View) GetState(addr common.Address, key common.Hash) common.Hash {
	a := v.account(addr)
	switch sl := a.slots[key]; {
	case sl != nil && (sl.loaded || a.deleted):
		return sl.value
	case a.deleted || !a.exists:
		return common.Hash{}
	}
	value, err := v.parent.Storage(addr, key)
	if err != nil {
		v.fail(addr, err)
	}
	return value
}

// GetTransientState returns a value of the transaction's transient storage.
func (v *View) GetTransientState(addr common.Address, key common.Hash) common.Hash {
	return v.state.GetTransientState(addr, key)
}

// GetRefund returns the transaction's refund counter.
func (v *View) GetRefund() uint64 { return v.state.GetRefund() }
