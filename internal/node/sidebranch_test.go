package node

import (
	"sync/atomic"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/slots"
)

// offer has a new peer claim a head and answer a sync with some blocks. It
// returns once the victim has taken that head, or has given up on it.
func (f *forge) offer(victim *testNode, head blockid.Ref, run ...*protocol.Block) {
	var asked atomic.Int64
	m := f.connect(victim, shallow, liar{Server: f.maker.server, blocks: func() []*protocol.Block {
		if asked.Add(1) > 1 {
			return nil
		}
		return run
	}})
	m.SendHead(head)
	waitFor(f.t, "the victim to decide", func() bool {
		return victim.ledger.HeadRef() == head || asked.Load() > 2 || m.Context().Err() != nil
	})
	m.Drop(nil)
}

// The full state keeps whatever it has executed, so it must not execute it all.
func TestFullStateExecutesFewOfAProducersTwins(t *testing.T) {
	f := newForge(t)
	f.extend(1)
	victim, twins := f.victim(producer), f.twins(5)
	executed := func() (count int) {
		for _, twin := range twins {
			if victim.geth.Has(blockid.Of(twin.Sealed.Header)) {
				count++
			}
		}
		return count
	}
	for _, twin := range twins { // each is a better head than the last
		f.offer(victim, blockid.Of(twin.Sealed.Header), &twin)
	}
	if executed() != 2 {
		t.Fatalf("executed %d twins, want 2", executed())
	}

	f.offer(victim, blockid.Ref{Number: 1000}, &twins[2])
	if executed() != 2 {
		t.Fatal("executed a twin for a head that was only claimed")
	}

	// The forge's own block 1 is a third twin, but the others build on that one.
	f.extend(2)
	f.catchUp(victim)
}

func TestOneSlotVouchesForNoLongerChain(t *testing.T) {
	f := newForge(t)
	f.extend(2)
	victim := f.victim(producer)
	f.catchUp(victim)

	run := []*protocol.Block{&f.twins(1)[0]}
	for range 2 {
		child, parent := *run[0], run[len(run)-1].Sealed.Header
		header := types.CopyHeader(parent)
		header.ParentHash = parent.Hash()
		header.Number.SetUint64(parent.Number.Uint64() + 1)
		child.Sealed = must(slots.Sign(header, testKey("producer", 2)))(t)
		run = append(run, &child)
	}
	f.extend(2)
	f.catchUp(victim)
	f.offer(victim, blockid.Ref{Number: 1000}, run...)
	victim.log.await(t, "block 3 is no later than its parent")
	if victim.geth.Has(blockid.Of(run[0].Sealed.Header)) {
		t.Error("executed a side block that nothing vouches for")
	}
}
