package execution

import (
	"iter"
	"sync"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/vm"
)

// analyses holds the jump destinations that another core has found so far.
type analyses struct {
	mu     sync.Mutex
	byHash map[common.Hash]vm.BitVec
}

// AnalyseAhead has another core find the jump destinations of code that is likely
// to run. That is no access, and the EVM never waits for it. The caller vouches
// for the hashes, and must call stop, which waits for the other core.
func (s *State) AnalyseAhead(codes iter.Seq2[common.Hash, []byte]) (stop func()) {
	var stopped atomic.Bool
	var worker sync.WaitGroup
	worker.Go(func() {
		for hash, code := range codes {
			if stopped.Load() {
				return
			}
			s.ahead.add(hash, pushData(code))
		}
	})
	return func() {
		stopped.Store(true)
		worker.Wait()
	}
}

func (a *analyses) add(hash common.Hash, analysis vm.BitVec) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.byHash == nil {
		a.byHash = make(map[common.Hash]vm.BitVec)
	}
	a.byHash[hash] = analysis
}

// of returns the analysis of some code, which it makes if the other core has not.
func (a *analyses) of(hash common.Hash, code []byte) vm.BitVec {
	a.mu.Lock()
	analysis, ok := a.byHash[hash]
	a.mu.Unlock()
	if !ok {
		return pushData(code)
	}
	return analysis
}
