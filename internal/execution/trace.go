package execution

import (
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"
)

// Trace shows a tracer all that runs in the block from now on. Nil ends that.
func (b *Block) Trace(hooks *tracing.Hooks) {
	b.evm.Config.Tracer, b.evm.StateDB = hooks, b.state.tracedBy(hooks)
}

// tracedState tells a tracer of each change, as go-ethereum's hooked state does,
// which can wrap no state but its own. It asks the store for nothing new.
type tracedState struct {
	*State
	hooks *tracing.Hooks
}

// tracedBy returns the state for an EVM that has a tracer, or none.
func (s *State) tracedBy(hooks *tracing.Hooks) vm.StateDB {
	if hooks == nil {
		return s
	}
	return tracedState{s, hooks}
}

func (t tracedState) AddBalance(addr common.Address, amount *uint256.Int, reason tracing.BalanceChangeReason) uint256.Int {
	before := t.State.AddBalance(addr, amount, reason)
	t.balanceChanged(addr, &before, t.record(addr).balance, reason)
	return before
}

func (t tracedState) SubBalance(addr common.Address, amount *uint256.Int, reason tracing.BalanceChangeReason) uint256.Int {
	before := t.State.SubBalance(addr, amount, reason)
	t.balanceChanged(addr, &before, t.record(addr).balance, reason)
	return before
}

func (t tracedState) SetNonce(addr common.Address, nonce uint64, reason tracing.NonceChangeReason) {
	before := t.GetNonce(addr)
	t.State.SetNonce(addr, nonce, reason)
	t.nonceChanged(addr, before, nonce, reason)
}

func (t tracedState) SetCode(addr common.Address, code []byte, reason tracing.CodeChangeReason) []byte {
	a := t.account(addr)
	hash, before := a.codeHash, t.knownCode(a.codeHash)
	t.State.SetCode(addr, code, reason)
	t.codeChanged(addr, hash, before, a.codeHash, code, reason)
	return before
}

func (t tracedState) SetState(addr common.Address, key, value common.Hash) common.Hash {
	before := t.State.SetState(addr, key, value)
	if t.hooks.OnStorageChange != nil && before != value {
		t.hooks.OnStorageChange(addr, key, before, value)
	}
	return before
}

func (t tracedState) AddLog(log *types.Log) {
	if t.State.AddLog(log); t.hooks.OnLog != nil {
		t.hooks.OnLog(log)
	}
}

// Finalise first tells what the self-destructed accounts lose, in order of address.
func (t tracedState) Finalise(rules params.Rules) *bal.ConstructionBlockAccessList {
	var destroyed []*account
	for i := range t.undo {
		if c := &t.undo[i]; c.kind == selfDestructed {
			destroyed = append(destroyed, c.account)
		}
	}
	slices.SortFunc(destroyed, func(a, b *account) int { return a.addr.Cmp(b.addr) })
	for _, a := range destroyed {
		if !rules.IsAmsterdam {
			t.balanceChanged(a.addr, a.balance, common.U2560, tracing.BalanceDecreaseSelfdestructBurn)
		}
		t.nonceChanged(a.addr, a.nonce, 0, tracing.NonceChangeSelfdestruct)
		t.codeChanged(a.addr, a.codeHash, t.knownCode(a.codeHash), types.EmptyCodeHash, nil, tracing.CodeChangeSelfDestruct)
	}
	return t.State.Finalise(rules)
}

func (t tracedState) balanceChanged(addr common.Address, before, after *uint256.Int, reason tracing.BalanceChangeReason) {
	if t.hooks.OnBalanceChange != nil && !before.Eq(after) {
		t.hooks.OnBalanceChange(addr, before.ToBig(), after.ToBig(), reason)
	}
}

func (t tracedState) nonceChanged(addr common.Address, before, after uint64, reason tracing.NonceChangeReason) {
	if t.hooks.OnNonceChangeV2 != nil {
		t.hooks.OnNonceChangeV2(addr, before, after, reason)
	} else if t.hooks.OnNonceChange != nil {
		t.hooks.OnNonceChange(addr, before, after)
	}
}

func (t tracedState) codeChanged(addr common.Address, hashBefore common.Hash, before []byte, hashAfter common.Hash, after []byte, reason tracing.CodeChangeReason) {
	switch {
	case hashBefore == hashAfter:
	case t.hooks.OnCodeChangeV2 != nil:
		t.hooks.OnCodeChangeV2(addr, hashBefore, before, hashAfter, after, reason)
	case t.hooks.OnCodeChange != nil:
		t.hooks.OnCodeChange(addr, hashBefore, before, hashAfter, after)
	}
}
