package execution

import (
	"maps"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"

	"github.com/shallownode/shallownode/internal/keccak"
)

// writtenCode is all the code that was set in a state, by hash. It is known from
// that moment, so a witness leaves it out even where an older account has the
// same.
type writtenCode map[common.Hash]*written

type written struct {
	code      []byte
	jumpDests vm.BitVec
	reread    bool // it was then read as the code of an older account, and never from the store
}

// Redeployed returns, in order of hash, the code that was set in the state and
// then read as an older account's, unless the store had already given it.
func (s *State) Redeployed() (codes [][]byte) {
	if s.step != nil {
		return s.step.codes.redeployed()
	}
	for _, hash := range slices.SortedFunc(maps.Keys(s.codes), common.Hash.Cmp) {
		if w := s.codes[hash]; w.reread {
			codes = append(codes, w.code)
		}
	}
	return codes
}

// GetCodeHash returns the hash of an account's code, or zero if there is no account.
func (s *State) GetCodeHash(addr common.Address) (hash common.Hash) {
	if a := s.account(addr); a.exists {
		return a.codeHash
	}
	return hash
}

// mostHeldCode is how much of the store's code the accounts' records keep at hand.
// A block can read hundreds of megabytes, so beyond that the store is asked each time.
const mostHeldCode = 16 << 20

// GetCode returns an account's code, which the caller must not modify.
func (s *State) GetCode(addr common.Address) []byte {
	a := s.account(addr)
	if a.code != nil || a.codeHash == types.EmptyCodeHash || s.err != nil {
		return a.code
	}
	if w := s.codes[a.codeHash]; w != nil {
		a.code, w.reread = w.code, s.codeSizes[a.codeHash] == 0
		s.codeStore.SetCode(a.codeHash, a.code) // to the cache it is a read like any other
		return a.code
	}
	code, err := s.codeStore.Code(a.codeHash)
	if !s.ok(err) {
		return nil
	}
	if s.heldCode+len(code) <= mostHeldCode {
		a.code, s.heldCode = code, s.heldCode+len(code)
	}
	if s.codeSizes == nil {
		s.codeSizes = make(map[common.Hash]int)
	}
	s.codeSizes[a.codeHash] = len(code)
	return code
}

// knownCode returns code that was set in the state or read from the store before,
// and otherwise nil. It is no access.
func (s *State) knownCode(hash common.Hash) (code []byte) {
	if w := s.codes[hash]; w != nil {
		return w.code
	}
	if s.codeSizes[hash] > 0 {
		code, _ = s.codeStore.Code(hash) // a store that fails now will fail the EVM too, if that asks
	}
	return code
}

// GetCodeSize reads the whole code once: nothing shorter proves its size.
func (s *State) GetCodeSize(addr common.Address) int {
	if a := s.account(addr); a.code == nil && s.codeSizes[a.codeHash] > 0 {
		return s.codeSizes[a.codeHash]
	}
	return len(s.GetCode(addr))
}

// SetCode sets an account's code. It returns the old code, if that is at hand.
func (s *State) SetCode(addr common.Address, code []byte, _ tracing.CodeChangeReason) []byte {
	a := s.existing(addr)
	before := a.code
	s.log(change{kind: codeSet, account: a, word: a.codeHash, code: new(before)})
	a.code, a.codeHash, a.newCode = code, keccak.Sum(code), true
	if len(code) > 0 && s.codes[a.codeHash] == nil {
		if s.codes == nil {
			s.codes = make(writtenCode)
		}
		s.codes[a.codeHash] = &written{code: code}
	}
	return before
}

// jumpDests keeps the EVM's analysis of code: with the state if the code was set
// there, and otherwise in the store, where it outlives the block.
type jumpDests struct {
	state  *State
	stored vm.JumpDestCache
}

// Load never leaves the analysis of stored code to the EVM, whose own is slower.
// The EVM is about to run that code, so reading it again is no new access.
func (j jumpDests) Load(hash common.Hash) (vm.BitVec, bool) {
	if w := j.state.codes[hash]; w != nil {
		return w.jumpDests, w.jumpDests != nil
	}
	if analysis, ok := j.stored.Load(hash); ok {
		return analysis, true
	}
	code, err := j.state.codeStore.Code(hash)
	if !j.state.ok(err) {
		return nil, false
	}
	analysis := j.state.ahead.of(hash, code)
	j.stored.Store(hash, analysis)
	return analysis, true
}

func (j jumpDests) Store(hash common.Hash, analysis vm.BitVec) {
	if w := j.state.codes[hash]; w != nil {
		w.jumpDests = analysis
	} else {
		j.stored.Store(hash, analysis)
	}
}
