package execution

import (
	"maps"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/vm"

	"github.com/shallownode/shallownode/internal/keccak"
)

// plannedCodes is the code of a block that runs under a plan, and lets its steps ask
// the store one at a time.
//
// In turn, code that the block has written is never asked of the store again, even as
// an older account's, and so no witness has it. A step knows the earlier writes from
// the list. That omits those which were reverted, so the plan does not hold if a step
// has asked the store for code that an earlier one turns out to have written.
type plannedCodes struct {
	mu     sync.Mutex
	store  codeStore
	byHash map[common.Hash]*plannedCode
}

type plannedCode struct {
	written // its code is nil unless it is listed or reread

	// These are the first steps for which it is listed, that set it, and that asked
	// the store for it.
	listedAt, writtenAt, askedAt uint32
}

// of needs the lock, once the steps have begun.
func (c *plannedCodes) of(hash common.Hash) *plannedCode {
	code := c.byHash[hash]
	if code == nil {
		if c.byHash == nil {
			c.byHash = make(map[common.Hash]*plannedCode)
		}
		code = &plannedCode{listedAt: never, writtenAt: never, askedAt: never}
		c.byHash[hash] = code
	}
	return code
}

// list takes code that a step is said to set, and returns its hash.
func (c *plannedCodes) list(step uint32, bytecode []byte) common.Hash {
	hash := keccak.Sum(bytecode)
	code := c.of(hash)
	code.code, code.listedAt = bytecode, min(code.listedAt, step)
	return hash
}

func (c *plannedCodes) listed(hash common.Hash) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.byHash[hash].code
}

func (c *plannedCodes) noteWritten(step uint32, codes writtenCode) {
	for hash := range codes {
		c.mu.Lock()
		code := c.of(hash)
		code.writtenAt = min(code.writtenAt, step)
		c.mu.Unlock()
	}
}

// conclude leaves the store as the steps would in turn, or reports that it cannot.
func (c *plannedCodes) conclude() error {
	for hash, code := range c.byHash {
		if code.askedAt == never && code.reread {
			c.store.SetCode(hash, code.code)
		} else if code.askedAt != never && code.writtenAt < code.askedAt {
			return errOffPlan
		}
	}
	return nil
}

func (c *plannedCodes) redeployed() (codes [][]byte) {
	for _, hash := range slices.SortedFunc(maps.Keys(c.byHash), common.Hash.Cmp) {
		if code := c.byHash[hash]; code.askedAt == never && code.reread {
			codes = append(codes, code.code)
		}
	}
	return codes
}

// Code returns an older account's code.
func (st *step) Code(hash common.Hash) ([]byte, error) {
	st.codes.mu.Lock()
	defer st.codes.mu.Unlock()
	code := st.codes.of(hash)
	if code.listedAt < st.number {
		code.reread = true
		return code.code, nil
	}
	code.askedAt = min(code.askedAt, st.number)
	return st.store.Code(hash)
}

// SetCode notes that the step has read its own code as an older account's.
func (st *step) SetCode(hash common.Hash, bytecode []byte) {
	st.codes.mu.Lock()
	defer st.codes.mu.Unlock()
	code := st.codes.of(hash)
	code.code, code.reread = bytecode, true
}

// JumpDests returns the store's analyses, and those of listed code.
func (st *step) JumpDests() vm.JumpDestCache { return stepJumpDests{st} }

type stepJumpDests struct{ *step }

// Load always has the analysis of listed code, so that running it is not taken for
// reading an older account's.
func (j stepJumpDests) Load(hash common.Hash) (vm.BitVec, bool) {
	j.codes.mu.Lock()
	defer j.codes.mu.Unlock()
	code := j.codes.of(hash)
	if code.listedAt >= j.number {
		return j.store.JumpDests().Load(hash)
	}
	if code.jumpDests == nil {
		code.jumpDests = pushData(code.code)
	}
	return code.jumpDests, true
}

func (j stepJumpDests) Store(hash common.Hash, analysis vm.BitVec) {
	j.codes.mu.Lock()
	defer j.codes.mu.Unlock()
	j.store.JumpDests().Store(hash, analysis)
}
