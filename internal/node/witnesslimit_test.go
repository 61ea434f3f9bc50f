package node

import (
	"context"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/proof"
)

// These tests give a node a limit so low that ordinary witnesses are past it.

func (f *forge) limited(role protocol.Role, limit int) *testNode {
	n := f.add(role, func(c *Config) { c.MaxWitness = limit })
	n.Obey(control.Orders{Paused: true})
	return n
}

// The chain is long enough for BLOCKHASH to need headers, and for the older blocks
// to have lost their parents' caches.
func TestWitnessesPastTheLimitComeInParts(t *testing.T) {
	f := newForge(t)
	f.extend(50)
	for _, role := range []protocol.Role{shallow, stateless} {
		for _, limit := range []int{1, 1500} {
			n := f.limited(role, limit)
			f.catchUp(n)
			n.log.await(t, "Fetching a large witness in parts")

			// It serves what it has gathered, with no producer left to ask.
			second := f.limited(role, limit)
			second.Obey(control.Orders{Peers: enodes(n), Paused: true})
			f.converge(50, f.maker, second)
		}
	}
	f.checkNoFaults()
}

// partsLog notes the parts that a mock sends.
type partsLog struct {
	sync.Mutex
	sent           map[common.Hash]int
	batches, bytes int
}

func (l *partsLog) note(parts *proof.Witness) (batches int) {
	l.Lock()
	defer l.Unlock()
	if l.sent == nil {
		l.sent = make(map[common.Hash]int)
	}
	for _, part := range append(parts.Nodes, parts.Codes...) {
		l.sent[crypto.Keccak256Hash(part)]++
	}
	l.batches, l.bytes = l.batches+1, l.bytes+parts.Size()
	return l.batches
}

// forgeFullBlock returns a forge whose one block touches every account.
func forgeFullBlock(t *testing.T) (f *forge, witness *proof.Witness) {
	f = newForge(t)
	for _, account := range allAccounts {
		if err := f.maker.pool.Submit(t.Context(), f.nextTransaction(account)); err != nil {
			t.Fatal(err)
		}
	}
	f.mine()
	return f, must(proof.DecodeWitness(f.maker.store.Witness(f.ref(1))))(t)
}

func TestPartsComeInBatchesWithinTheLimit(t *testing.T) {
	const limit = 4 << 10
	f, witness := forgeFullBlock(t)
	n, log := f.limited(shallow, limit), new(partsLog)
	f.connect(n, producer, liar{Server: f.maker.server, parts: func(_ protocol.GetParts, parts *proof.Witness) *proof.Witness {
		if log.note(parts); len(parts.Encode()) > limit {
			t.Errorf("a batch has %d bytes", len(parts.Encode()))
		}
		return parts
	}}).SendHead(f.ref(1))
	f.converge(1, f.maker, n)
	if log.bytes != witness.Size() {
		t.Errorf("%d bytes were sent, of a witness of %d", log.bytes, witness.Size())
	}
	if most := 2*witness.Size()/limit + 2; log.batches > most {
		t.Errorf("%d parts came in %d batches: want %d at most", len(log.sent), log.batches, most)
	}
}

// vanishing is a server that has nothing more after some batches.
type vanishing struct {
	protocol.Server
	log   *partsLog
	after int
}

func (v vanishing) Parts(ctx context.Context, query protocol.GetParts) *proof.Witness {
	v.log.Lock()
	gone := v.log.batches >= v.after
	v.log.Unlock()
	if gone {
		return nil
	}
	// One part at a time, so that each that is sent is read.
	query.Limit = 0
	parts := v.Server.Parts(ctx, query)
	v.log.note(parts)
	return parts
}

func TestPartsAreNotFetchedAgainAfterAFailure(t *testing.T) {
	f, witness := forgeFullBlock(t)
	n, log := f.limited(shallow, 4<<10), new(partsLog)
	f.connect(n, producer, vanishing{f.maker.server, log, len(witness.Nodes) / 2}).SendHead(f.ref(1))
	n.log.await(t, "the witness in parts: ")
	f.connect(n, producer, vanishing{f.maker.server, log, 1e6}).SendHead(f.ref(1))
	f.converge(1, f.maker, n)
	if log.bytes != witness.Size() {
		t.Errorf("%d bytes were sent, of a witness of %d", log.bytes, witness.Size())
	}
}

func TestSurplusPartsAreNotHeld(t *testing.T) {
	f, witness := forgeFullBlock(t)
	n := f.limited(shallow, 4<<10)
	f.connect(n, producer, liar{Server: f.maker.server, parts: func(_ protocol.GetParts, parts *proof.Witness) *proof.Witness {
		junk := make([]byte, 200<<10)
		_, _ = rand.NewChaCha8([32]byte(crypto.Keccak256(parts.Encode()))).Read(junk)
		parts.Nodes, parts.Codes = append(parts.Nodes, junk[:1000]), append(parts.Codes, junk)
		return parts
	}}).SendHead(f.ref(1))
	f.converge(1, f.maker, n)
	if s := n.Status(); s.WitnessBytes != uint64(witness.Size()) || s.WireBytes < 400<<10 {
		t.Errorf("of %d bytes sent, the node held %d: the block reads %d", s.WireBytes, s.WitnessBytes, witness.Size())
	}
}

func TestFalsePartsDropTheirSender(t *testing.T) {
	f, _ := forgeFullBlock(t)
	for reason, lie := range map[string]*proof.Witness{
		"that was asked for": {Nodes: [][]byte{{0xc0}}},
		"malformed parts":    {Codes: [][]byte{make([]byte, 2<<20)}},
	} {
		n := f.limited(shallow, 4<<10)
		m := f.connect(n, producer, liar{Server: f.maker.server, parts: func(protocol.GetParts, *proof.Witness) *proof.Witness { return lie }})
		m.SendHead(f.ref(1))
		m.awaitDrop(t, n, reason)
		f.catchUp(n)
	}
}
