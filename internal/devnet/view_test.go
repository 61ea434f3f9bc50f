package devnet

import (
	"math"
	"math/big"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/status"
)

func networkOf(members ...*member) *Network {
	return &Network{members: members, screen: &screen{}, tree: newTree()}
}

func headAt(height uint64) status.Head {
	return status.Head{Number: height, Hash: common.BigToHash(new(big.Int).SetUint64(height))}
}

func TestViewFollowsTheNodesThatAreAlive(t *testing.T) {
	for name, c := range map[string]struct {
		leader, follower NodeState
		silent           bool // the leader
		want             uint64
		lags             bool // the follower
	}{
		"all run":              {Running, Running, false, 40, true},
		"the leader is down":   {Down, Running, false, 7, false},
		"the leader is frozen": {Running, Running, true, 7, false},
		"all are down":         {Down, Down, false, 40, false},
	} {
		t.Run(name, func(t *testing.T) {
			follower := &member{state: c.follower, head: headAt(7)}
			n := networkOf(&member{state: c.leader, silent: c.silent, head: headAt(40)}, follower)
			if got := n.bestAlive(); got.Hash != headAt(c.want).Hash {
				t.Errorf("the head is at %d, want %d", got.Number, c.want)
			}
			if n.note("something"); n.notes[0].Height != c.want {
				t.Errorf("a note has height %d, want %d", n.notes[0].Height, c.want)
			}
			n.updatePaces(time.Unix(0, 0))
			n.updatePaces(time.Unix(60, 0))
			if lag := n.lag(follower); (lag != nil) != c.lags {
				t.Errorf("the follower's lag is %+v, want one: %v", lag, c.lags)
			}
			if n.height() != 40 {
				t.Errorf("the run has reached height %d, want 40 whoever has it", n.height())
			}
		})
	}
}

func TestRecentBlocksReachBackFromTheHead(t *testing.T) {
	n := networkOf()
	for height := uint64(5); height <= 500; height++ {
		n.tree.block(&status.Block{Number: height, Hash: headAt(height).Hash})
	}
	// The blocks above 300 are those of a node that is down.
	for depth, lowest := range map[uint64]uint64{1: 300, 120: 181, 1000: 5, math.MaxUint64: 5} {
		blocks, oldest := n.recentBlocks(300, depth)
		if len(blocks) != int(501-lowest) || blocks[0].Number != lowest {
			t.Errorf("depth %d: got %d blocks, want those from %d to 500", depth, len(blocks), lowest)
		}
		if oldest != 5 {
			t.Errorf("depth %d: the oldest height is %d, want 5", depth, oldest)
		}
	}
}
