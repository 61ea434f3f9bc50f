package chain

import (
	"context"
	"runtime"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/proof"
)

func (s *State) canRunSideBySide(block *types.Block, src proof.Source) bool {
	// The caller's own recorder would keep what a list that lies had made it read.
	_, recording := src.(*proof.Recorder)
	return block.AccessList() != nil && s.config.IsAmsterdam(block.Number(), block.Time()) && runtime.GOMAXPROCS(0) > 1 && !recording
}

// plan proves every key of the block's access list.
func (v *validation) plan(ctx context.Context, block *types.Block) (*execution.Plan, error) {
	defer timing(&v.serial.prove)()
	return v.state.Plan(ctx, block)
}

// settleBy is settle for the writes that the list foretells.
func (v *validation) settleBy(plan *execution.Plan) (common.Hash, error) {
	writing := startClock()
	if err := plan.Write(); err != nil {
		return common.Hash{}, err
	}
	writing.lap(&v.serial.write)
	return v.settle()
}

// serialTimes are those of the stages that one core must do alone.
type serialTimes struct {
	body, prove         time.Duration
	write, evict        time.Duration
	transaction, finish time.Duration // the longest one, and all that follows the last
}

// longestChain follows the drawing at [validation].
func (t serialTimes) longestChain() time.Duration {
	return max(t.body, t.prove+max(t.write+t.evict, t.transaction+t.finish))
}

// shared returns a source that the steps can ask for code and headers while the root
// asks for nodes.
func shared(src proof.Source) proof.Source {
	if _, safe := src.(interface{ Concurrent() }); safe {
		return src
	}
	return &lockedSource{src: src}
}

type lockedSource struct {
	mu  sync.Mutex
	src proof.Source
}

func (s *lockedSource) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.src.Node(owner, path, hash)
}

func (s *lockedSource) Code(hash common.Hash) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.src.Code(hash)
}

func (s *lockedSource) Header(hash common.Hash) (*types.Header, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.src.Header(hash)
}
