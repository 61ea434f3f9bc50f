package node

import (
	"bytes"
	"context"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/statecache"
)

func (f *forge) emptySnapshot(root common.Hash) []byte {
	cache, _ := statecache.New(f.genesis.Cache, "", root)
	return cache.Snapshot()
}

func (f *forge) snapshot(ref blockid.Ref) []byte {
	return f.maker.server.SnapshotPart(f.t.Context(), protocol.GetSnapshotPart{Block: ref}).Data
}

func TestLyingSnapshotsAreRefused(t *testing.T) {
	f := newForge(t)
	f.extend(70)
	victim, truth := f.victim(shallow), f.maker.server

	// One producer seals a state of its own invention, and blocks on top of it.
	invent := func(c *protocol.Checkpoint) {
		c.Headers[0].Root = types.EmptyRootHash
		parent := c.Headers[0]
		key := testKey("producer", 0)
		c.Descendants = nil
		for range 20 {
			child := types.CopyHeader(parent)
			child.ParentHash, child.Coinbase = parent.Hash(), addressOf(key)
			child.Number.Add(child.Number, common.Big1)
			child.Time = f.maker.devnet().schedule.Timestamp(f.maker.devnet().schedule.NextWin(child.Coinbase, f.maker.devnet().schedule.Slot(parent)))
			sealed, _ := slots.Sign(child, key)
			c.Descendants, parent = append(c.Descendants, sealed), child
		}
	}
	for _, c := range []struct {
		reason string
		liar   liar
	}{
		{"1 of 3 producers have built on block 64", liar{checkpoint: invent, snapshot: func(blockid.Ref) []byte { return f.emptySnapshot(types.EmptyRootHash) }}},
		{"do not form a chain", liar{checkpoint: func(c *protocol.Checkpoint) { c.Headers[0].Root = types.EmptyRootHash }}},
		{"is not the parent of block", liar{checkpoint: func(c *protocol.Checkpoint) { c.Headers[40].Root[0]++ }}},
		{"has 10 headers: want 65", liar{checkpoint: func(c *protocol.Checkpoint) { c.Headers = c.Headers[:10] }}},
		{"the snapshot of block 64", liar{snapshot: func(blockid.Ref) []byte { return f.snapshot(f.ref(32)) }}},
		{"the snapshot of block 64", liar{snapshot: func(ref blockid.Ref) []byte { return f.snapshot(ref)[:1000] }}},
	} {
		c.liar.Server = truth
		m := f.connect(victim, producer, c.liar)
		m.SendHead(f.ref(70))
		if m.awaitDrop(t, victim, c.reason); victim.height() != 0 {
			t.Fatalf("went to block %d although %s", victim.height(), c.reason)
		}
	}
	f.catchUp(victim)
}

// An empty cache verifies against any root. It is not the block's cache, though,
// so stripped witnesses fall short of it.
func TestSnapshotWithWrongKeysIsReplaced(t *testing.T) {
	testkit.Long(t)
	// In a cache that never evicts, the lie does not wash out by itself.
	f := newForge(t, func(g *genesis.Genesis) { g.Cache.Capacity = 1000 })
	f.extend(70)
	victim := f.victim(shallow)
	m := f.connect(victim, producer, liar{Server: f.maker.server, snapshot: func(ref blockid.Ref) []byte {
		return f.emptySnapshot(f.maker.store.Block(ref).Root())
	}})
	m.SendHead(f.ref(70))
	f.awaitHead(victim, 70)
	if s := victim.Status(); s.CacheDigest == f.maker.Status().CacheDigest || s.FullerWitnesses == 0 {
		t.Fatalf("the lie had no effect: %+v", s)
	}
	f.catchUp(victim)
	f.restart(victim)
	f.converge(70, f.maker, victim)
}

func TestOwnCacheIsNotGivenUpForAPeersSnapshot(t *testing.T) {
	f := newForge(t)
	f.extend(40)
	victim := f.victim(shallow)
	f.catchUp(victim)
	f.connect(victim, producer, liar{Server: f.maker.server, blocks: func() []*protocol.Block { return nil }}).
		SendHead(blockid.Ref{Number: 1000})
	victim.log.await(t, "its checkpoint, block 32, is no step forward")
}

func TestForgedAnswersToRPCReads(t *testing.T) {
	forEachRole(t, lightRoles, func(t *testing.T, f *forge, victim *testNode) {
		truth, account := f.maker.server, addressOf(testKey("account", 5))
		for _, forgery := range []func([][]byte) [][]byte{
			func(nodes [][]byte) [][]byte { return nodes[1:] },
			func([][]byte) [][]byte { return [][]byte{} },
			func(nodes [][]byte) [][]byte {
				for i, node := range nodes {
					nodes[i] = bytes.Replace(node, big.NewInt(params.Ether).Bytes(), big.NewInt(2*params.Ether).Bytes(), 1)
				}
				return nodes
			},
		} {
			m := f.connect(victim, producer, liar{Server: truth, proof: func(query protocol.GetProof) [][]byte {
				return forgery(truth.Proof(t.Context(), query))
			}})
			if balance, err := victim.client.BalanceAt(t.Context(), account, nil); err == nil {
				t.Fatalf("believed a balance of %d", balance)
			}
			m.awaitDrop(t, victim, "a false proof")
		}

		// With an honest peer to turn to, the client notices nothing.
		f.connect(victim, shallow, truth)
		f.connect(victim, producer, liar{Server: truth, code: []byte{0xfe}})
		if code := must(victim.client.CodeAt(t.Context(), token, nil))(t); !bytes.Equal(code, workload.TokenCode()) {
			t.Errorf("the code is %x", code)
		}
		if balance := must(victim.client.BalanceAt(t.Context(), account, nil))(t); balance.Cmp(big.NewInt(params.Ether)) != 0 {
			t.Errorf("the balance is %d", balance)
		}
	})
}

func TestRelayLeavesOutWhatAPeerHas(t *testing.T) {
	f := newForge(t, longSlots)
	f.extend(1) // with transactions from accounts 0, 7 and 14
	n := f.victim(shallow)
	listeners := map[protocol.Role]*mock{producer: f.catchUp(n)}
	for _, role := range lightRoles {
		listeners[role] = f.connect(n, role, f.maker.server)
	}
	cached, uncached := f.sign(7, &types.LegacyTx{Nonce: 1, To: new(addressOf(testKey("account", 14))), Gas: params.TxGas, GasPrice: big.NewInt(params.GWei)}), f.send(n, 50)
	if err := n.client.SendTransaction(t.Context(), cached); err != nil {
		t.Fatal(err)
	}
	for role, m := range listeners {
		for tx, wantProof := range map[*types.Transaction]bool{cached: role == stateless, uncached: role != producer} {
			if got := m.awaitRelay(t, tx); (len(got.Witness) > 0) != wantProof || got.Block != f.ref(1).Hash {
				t.Errorf("a %s peer got %d bytes against block %s; cached: %t", role, len(got.Witness), got.Block, tx == cached)
			}
		}
	}
}

// mute is a server that has no state to give.
type mute struct{ protocol.Server }

func (mute) Proof(context.Context, protocol.GetProof) [][]byte { return nil }
func (mute) State(context.Context, protocol.GetState) []byte   { return nil }

func TestRelayChecksNonceAndBalance(t *testing.T) {
	forEachRole(t, lightRoles, func(t *testing.T, f *forge, n *testNode) {
		f.extend(1)
		// Nobody answers for proofs: the one that comes along has to do.
		sender, listener := f.connect(n, producer, mute{f.maker.server}), f.connect(n, producer, mute{f.maker.server})
		sender.SendBlock(f.block(1, n.config.Role))
		f.awaitHead(n, 1)
		wire := func(account int, tx *types.Transaction) protocol.Transaction {
			query := protocol.GetProof{Block: f.ref(1).Hash, Account: addressOf(testKey("account", account))}
			return protocol.Transaction{Encoded: must(tx.MarshalBinary())(t), Block: query.Block, Proof: f.maker.server.Proof(t.Context(), query)}
		}
		transfer := func(account int, nonce uint64, wei int64) *types.Transaction {
			return f.sign(account, &types.LegacyTx{Nonce: nonce, To: &token, Value: big.NewInt(wei), Gas: 50_000, GasPrice: big.NewInt(params.GWei)})
		}
		used, tooDear, unfunded, good := transfer(7, 0, 1), transfer(50, 0, params.Ether), transfer(999, 0, 1), transfer(51, 0, 1)
		sender.SendTransactions([]protocol.Transaction{wire(7, used), wire(50, tooDear), wire(999, unfunded), wire(51, good)})
		listener.awaitRelay(t, good)
		if slices.ContainsFunc([]*types.Transaction{used, tooDear, unfunded}, func(tx *types.Transaction) bool { _, got := listener.received(tx); return got }) || n.pool.Len() != 1 {
			t.Errorf("a bad transaction was relayed, or is among the %d that wait", n.pool.Len())
		}

		// A shallow node cannot tell a false witness from one made for another cache.
		sender.SendTransactions([]protocol.Transaction{wire(51, transfer(52, 0, 1)), wire(54, transfer(54, 0, 1))})
		if n.config.Role == stateless {
			sender.awaitDrop(t, n, "a false proof of account")
		} else if listener.awaitRelay(t, transfer(54, 0, 1)); n.pool.Len() != 2 {
			t.Errorf("%d transactions wait, want the 2 whose senders were proven", n.pool.Len())
		}
		if err := n.client.SendTransaction(t.Context(), transfer(53, 0, 1)); err == nil || !strings.Contains(err.Error(), "no proof of account") {
			t.Errorf("with no proof to be had: %v", err)
		}
	})
}
