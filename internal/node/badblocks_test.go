package node

import (
	"bytes"
	"fmt"
	"math/big"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/proof"
)

func forEachRole(t *testing.T, roles []protocol.Role, test func(*testing.T, *forge, *testNode)) {
	for _, role := range roles {
		t.Run(string(role), func(t *testing.T) {
			f := newForge(t)
			test(t, f, f.victim(role))
		})
	}
}

var (
	allRoles   = []protocol.Role{producer, shallow, stateless}
	lightRoles = []protocol.Role{shallow, stateless}
)

func TestBadBlocksAreRefused(t *testing.T) {
	forEachRole(t, allRoles, func(t *testing.T, f *forge, victim *testNode) {
		f.extend(1)
		good, schedule := f.block(1, victim.config.Role), f.maker.devnet().schedule
		signer := good.Sealed.Header.Coinbase
		lost := uint64(1)
		for schedule.Wins(signer, lost) {
			lost++
		}
		future := schedule.NextWin(signer, schedule.SlotAt(time.Now().Add(time.Hour)))
		wrongRoot := f.resealed(good, func(h *types.Header) { h.Root[0]++ })
		stranger := testKey("account", 0)

		forged, byStranger, shortBody, longBody, noBody := good, good, good, good, good
		forged.Sealed = must(slots.Sign(good.Sealed.Header, stranger))(t)
		header := types.CopyHeader(good.Sealed.Header)
		header.Coinbase = addressOf(stranger)
		byStranger.Sealed = must(slots.Sign(header, stranger))(t)
		txs := f.maker.store.Block(f.ref(1)).Transactions()
		shortBody.Body, noBody.Body = encodeBody(t, txs[1:]), []byte{0xff}
		longBody.Body = encodeBody(t, slices.Repeat(txs, 1000))

		for _, c := range []struct {
			block  protocol.Block
			reason string
		}{
			{wrongRoot, "is invalid"},
			{wrongRoot, "a block known to be invalid"},
			{forged, slots.ErrSignature.Error()},
			{byStranger, slots.ErrNotProducer.Error()},
			{f.resealed(good, func(h *types.Header) { h.Time = schedule.Timestamp(lost) }), slots.ErrLostSlot.Error()},
			{f.resealed(good, func(h *types.Header) { h.Time = schedule.Timestamp(future) }), slots.ErrFutureSlot.Error()},
			{f.resealed(good, func(h *types.Header) { h.WithdrawalsHash = &common.Hash{1} }), slots.ErrWithdrawals.Error()},
			{f.resealed(good, func(h *types.Header) { h.BaseFee = new(big.Int).Lsh(common.Big1, 1<<20) }), "malformed header"},
			{shortBody, "the body does not match the header"},
			{longBody, "has 3000 transactions: its gas limit allows 2857"},
			{noBody, "the body of block 1"},
		} {
			m := f.honest(victim)
			m.SendBlock(c.block)
			if m.awaitDrop(t, victim, c.reason); victim.Status().Blocks != 0 {
				t.Fatalf("accepted a block although %s", c.reason)
			}
		}
		// None of it is held against the good block's hash.
		f.honest(victim).SendBlock(good)
		f.converge(1, f.maker, victim)
	})
}

func TestBadBlocksAreRefusedInASync(t *testing.T) {
	f := newForge(t)
	f.extend(5)
	victim := f.victim(shallow)
	first, second, third := f.block(1, shallow), f.block(2, shallow), f.block(3, shallow)
	bad := f.resealed(third, func(h *types.Header) { h.ReceiptHash[0]++ })
	for _, c := range []struct {
		reason string
		run    []*protocol.Block
	}{
		{"follow none of those named", []*protocol.Block{&second}},
		{"do not form a chain", []*protocol.Block{&first, &third}},
		{"is invalid", []*protocol.Block{&second, &bad}},
	} {
		m := f.connect(victim, producer, liar{Server: f.maker.server, blocks: func() []*protocol.Block { return c.run }})
		m.SendHead(f.ref(5))
		m.awaitDrop(t, victim, c.reason)
	}
	if victim.ledger.HeadRef() != f.ref(2) {
		t.Errorf("the head is block %d, want the last good one, 2", victim.height())
	}
	f.catchUp(victim)
}

func TestDamagedWitnessIsReplacedByAnotherPeers(t *testing.T) {
	forEachRole(t, lightRoles, func(t *testing.T, f *forge, victim *testNode) {
		edit := func(change func(*proof.Witness)) func([]byte) []byte {
			return func(encoded []byte) []byte {
				witness, _, _ := proof.OpenWitness(bytes.Clone(encoded), protocol.DefaultWitnessLimit)
				change(witness)
				return witness.Encode()
			}
		}
		damages := []func([]byte) []byte{
			edit(func(w *proof.Witness) { w.Codes = nil }),
			edit(func(w *proof.Witness) { w.Nodes = w.Nodes[1:] }),
			edit(func(w *proof.Witness) { w.Nodes[0][5]++ }),
			func(encoded []byte) []byte { return encoded[:len(encoded)/2] },
			func([]byte) []byte { return nil },
		}
		f.extend(len(damages))
		f.connect(victim, stateless, f.maker.server)
		for i, damage := range damages {
			// As a producer, it is asked before the honest peer.
			m, number := f.connect(victim, producer, liar{Server: f.maker.server, witness: damage}), uint64(i+1)
			block := f.block(number, victim.config.Role)
			block.Witness = damage(block.Witness)
			m.SendBlock(block)
			f.awaitHead(victim, number)
		}
		// The last block came with no witness, and so with none that fell short.
		waitFor(t, "the count of fuller witnesses", func() bool { return victim.Status().FullerWitnesses == uint64(len(damages)-1) })
		f.converge(uint64(len(damages)), f.maker, victim)
	})
}

func TestSurplusInAWitnessIsNotRelayed(t *testing.T) {
	f := newForge(t)
	f.extend(2)
	victim := f.victim(shallow)
	m := f.honest(victim)
	m.SendBlock(f.block(1, stateless))
	m.SendBlock(f.block(2, stateless))
	f.converge(2, f.maker, victim)
	got := must(m.Witness(t.Context(), protocol.GetWitness{Block: f.ref(2), Kind: protocol.Stripped}))(t)
	if want := f.block(2, shallow).Witness; !bytes.Equal(got, want) || len(want) >= len(f.block(2, stateless).Witness) {
		t.Errorf("relays %d bytes, want %d", len(got), len(want))
	}
}

func TestBlocksOutOfOrder(t *testing.T) {
	forEachRole(t, allRoles, func(_ *testing.T, f *forge, victim *testNode) {
		f.extend(8)
		// Neither claims a head, so nothing is fetched.
		senders := []*mock{f.honest(victim), f.honest(victim)}
		for i, number := range []uint64{8, 3, 5, 2, 7, 6, 4, 1} {
			senders[i%2].SendBlock(f.block(number, victim.config.Role))
		}
		f.converge(8, f.maker, victim)
	})
}

func TestFloodOfOrphans(t *testing.T) {
	f := newForge(t)
	f.extend(4)
	victim := f.victim(shallow)
	flooder, honest := f.honest(victim), f.honest(victim)
	orphan := f.block(2, shallow)
	orphan.Witness = make([]byte, 512<<10)
	most := int64(0)
	for i := range 200 {
		flooder.SendBlock(f.resealed(orphan, func(h *types.Header) { h.ParentHash = common.Hash{1, byte(i)} }))
		flooder.flush(t)
		most = max(most, victim.kind.queuedBytes())
		if i%50 == 49 {
			honest.SendBlock(f.block(uint64(i/50+1), shallow))
			f.awaitHead(victim, uint64(i/50+1))
		}
	}
	if most < 1<<20 || most > 17<<20 {
		t.Errorf("held at most %d bytes of 100 MiB", most)
	}
	flooder.Drop(nil)
	waitFor(t, "the orphans to be freed", func() bool { return victim.kind.queuedBytes() == 0 })
}

// twins returns valid blocks for the slot of the forge's head, from worst to
// best. Extra data changes a block's hash and nothing else.
func (f *forge) twins(count int) (twins []protocol.Block) {
	for i := range count {
		twins = append(twins, f.resealed(f.block(f.maker.height(), shallow), func(h *types.Header) { h.Extra = fmt.Append(nil, i) }))
	}
	slices.SortFunc(twins, func(a, b protocol.Block) int { return b.Sealed.Header.Hash().Cmp(a.Sealed.Header.Hash()) })
	return twins
}

func TestFloodOfPushedForks(t *testing.T) {
	f := newForge(t)
	f.extend(1)
	victim := f.victim(shallow)
	pusher := f.honest(victim)
	for _, twin := range f.twins(50) {
		pusher.SendBlock(twin)
		pusher.flush(t)
	}
	waitFor(t, "an empty inbox", func() bool { return victim.kind.queuedBytes() == 0 })
	if validated := victim.Status().Blocks; validated != 2 {
		t.Errorf("validated %d of 50 twins, want 2", validated)
	}
	f.extend(2)
	f.catchUp(victim)
}

// Each twin is a better head than the last, so the victim has to fetch it.
func TestFloodOfAnnouncedForks(t *testing.T) {
	f := newForge(t)
	f.extend(1)
	victim := f.victim(shallow)
	var current atomic.Pointer[protocol.Block]
	m := f.connect(victim, shallow, liar{Server: f.maker.server, blocks: func() []*protocol.Block {
		return []*protocol.Block{current.Load()}
	}})
	limit := ledger.MaxStates(testRetain)
	for _, twin := range f.twins(2 * limit) {
		current.Store(&twin)
		head := blockid.Of(twin.Sealed.Header)
		m.SendHead(head)
		waitFor(t, "a twin", func() bool { return victim.ledger.HeadRef() == head })
		if held := victim.Status().RetainedCaches; held > limit {
			t.Fatalf("holds %d caches: the limit is %d", held, limit)
		}
	}
	f.extend(2)
	f.catchUp(victim)
}

func TestStallingPeerHoldsUpNothingForLong(t *testing.T) {
	testkit.Long(t)
	f := newForge(t)
	f.extend(3)
	victim := f.victim(shallow)
	stalling := staller{f.maker.server, make(chan struct{}, 1)}
	f.connect(victim, producer, stalling).SendHead(blockid.Ref{Number: 1 << 60})
	<-stalling.asked

	honest := f.connect(victim, shallow, f.maker.server)
	honest.SendBlock(f.block(1, shallow))
	f.awaitHead(victim, 1)
	if balance := must(victim.client.BalanceAt(t.Context(), common.Address{1, 2, 3}, nil))(t); balance.Sign() != 0 {
		t.Errorf("an unknown account has %d", balance)
	}
	honest.SendHead(f.ref(3))
	f.converge(3, f.maker, victim)
}
