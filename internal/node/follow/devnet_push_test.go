package follow

import (
	"log/slog"
	"math/big"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/rig"
)

func TestOnlyAPushThatIsOnItsWayIsExpected(t *testing.T) {
	producers := []common.Address{{1}, {2}, {3}, {4}}
	schedule := slots.NewSchedule(testkit.Must(genesis.New(producers, time.Hour, rig.Cache, nil))(t))
	// The peer wins these two slots, and none between.
	won := schedule.NextWin(producers[0], 1)
	for schedule.Wins(producers[0], won+1) {
		won++
	}
	next := schedule.NextWin(producers[0], won)

	blocks := rig.NewChain(2)
	node := blocks.NewNode(t, protocol.Shallow, 1)
	d := NewDevnet(Config{Rules: blocks.Rules, Ledger: node.Ledger, Store: node.Store, Network: node.Network, Log: slog.New(slog.DiscardHandler)}, schedule, false)
	connect := func(role protocol.Role, height uint64) *Inbox {
		return d.NewInbox(node.Connect(blocks.NewNode(t, role, height), protocol.Version4))
	}
	push := func(in *Inbox, parent common.Hash) {
		header := &types.Header{Number: big.NewInt(2), ParentHash: parent, Coinbase: producers[0], Time: schedule.Timestamp(won)}
		in.waiting = append(in.waiting, waitingBlock{Block: &protocol.Block{Sealed: blockid.Sealed{Header: header}}})
		in.account()
	}
	want := func(what string, in *Inbox, slot uint64, bytes int) {
		t.Helper()
		if got := in.expected(slot); got != bytes {
			t.Errorf("%s: %d bytes are expected, want %d", what, got, bytes)
		}
	}

	ahead, level, relay := connect(protocol.Producer, 2), connect(protocol.Producer, 1), connect(protocol.Shallow, 2)
	want("a producer that has yet to push", ahead, won, guessedBytes)
	want("a producer with no better head", level, won, 0)
	want("a peer that only passes blocks on", relay, won, 0)

	push(ahead, blocks.Blocks[1].Hash())
	want("a block that is being imported", ahead, won, owedBytes)
	ahead.remove(0)
	want("a producer with another's block", ahead, next-1, 0)
	want("a producer that has won again", ahead, next, owedBytes)
	ahead.forgive(next)
	want("a winner that has had its time", ahead, next, 0)

	push(level, common.Hash{0xff})
	want("a winner whose announcement may be held up", level, next, likelyBytes)

	push(relay, common.Hash{0xff})
	want("a block whose parent is missing", relay, won, 0)
	want("a shallow producer that has won again", relay, next, owedBytes)

	connect(protocol.Producer, 1)
	want("a first push, when all producers are peers", connect(protocol.Producer, 2), won, owedBytes)
}
