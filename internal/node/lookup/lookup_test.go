package lookup_test

import (
	"bytes"
	"context"
	"errors"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/ethereum/go-ethereum/trie"

	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/rig"
	"github.com/shallownode/shallownode/internal/upstream"
)

const height = 12 // by which the first payees have left the cache

var (
	theChain    = sync.OnceValue(func() *rig.Chain { return rig.NewChain(height) })
	sleeperHash = crypto.Keccak256Hash(rig.SleeperCode)
)

func newNode(t *testing.T, role protocol.Role) *rig.Node { return theChain().NewNode(t, role, height) }

// verify has go-ethereum read a key from a proof.
func verify(t *testing.T, root common.Hash, key []byte, nodes [][]byte) []byte {
	t.Helper()
	db := rawdb.NewMemoryDatabase()
	for _, node := range nodes {
		rawdb.WriteLegacyTrieNode(db, crypto.Keccak256Hash(node), node)
	}
	return testkit.Must(trie.VerifyProof(root, crypto.Keccak256(key), db))(t)
}

func checkPayee(t *testing.T, n *rig.Node, payee int, wei uint64, cached bool) {
	t.Helper()
	address, head := rig.Payee(payee), theChain().Blocks[height]
	got := testkit.Must(n.Account(t.Context(), address))(t)
	if got.Balance.Uint64() != wei || got.Cached != cached || got.Block != head.Hash() {
		t.Errorf("payee %d: %+v", payee, got)
	}
	if leaf := verify(t, head.Root(), address[:], got.Proof); (leaf != nil) != (wei > 0) {
		t.Errorf("payee %d: its proof gives %x", payee, leaf)
	}
}

func TestAccountComesFromTheNearestSource(t *testing.T) {
	provider, shallow := newNode(t, protocol.Provider), newNode(t, protocol.Shallow)
	digest := shallow.Ledger.Head().Cache().Digest()
	checkPayee(t, shallow, height, height, true)
	if _, err := shallow.Account(t.Context(), rig.Payee(1)); !errors.Is(err, peers.ErrNoPeer) {
		t.Errorf("an evicted account, with nobody to ask: %v", err)
	}
	shallow.Connect(provider, protocol.Version2)
	for _, n := range []*rig.Node{provider, shallow} {
		checkPayee(t, n, 1, 1, false)
		checkPayee(t, n, height+1, 0, false)
	}
	if shallow.Ledger.Head().Cache().Digest() != digest {
		t.Error("reading changed the cache")
	}
}

// liar answers with the first node of the true proof, and with other code.
type liar struct{ protocol.Server }

func (l liar) Proof(ctx context.Context, query protocol.GetProof) [][]byte {
	return l.Server.Proof(ctx, query)[:1]
}

func (liar) Code(context.Context, protocol.GetCode) []byte { return []byte{0} }

func TestLiarsAreDropped(t *testing.T) {
	for name, served := range map[string]func(*rig.Node) bool{
		"an account": func(n *rig.Node) bool { _, err := n.Account(t.Context(), rig.Sleeper); return err == nil },
		"a peer's proof": func(n *rig.Node) bool {
			return n.Proof(t.Context(), protocol.GetProof{Block: n.Ledger.HeadRef().Hash, Account: rig.Sleeper}) != nil
		},
		"a peer's code": func(n *rig.Node) bool { return n.Code(t.Context(), protocol.GetCode{Hash: sleeperHash}) != nil },
	} {
		n, dishonest := newNode(t, protocol.Shallow), newNode(t, protocol.Provider)
		dishonest.Answers = liar{dishonest.Server}
		if peer := n.Connect(dishonest, protocol.Version2); served(n) || !protocol.IsFault(context.Cause(peer.Context())) {
			t.Errorf("%s: the liar was believed, or ended with %v", name, context.Cause(peer.Context()))
		}
		if n.Connect(newNode(t, protocol.Provider), protocol.Version2); !served(n) {
			t.Errorf("%s: an honest peer did not do", name)
		}
	}
}

// A node asks any peer for itself, but for a peer only those that ask nobody.
//
//	far ─ middle ─ near ─ provider
func TestQueriesTravelTwoHops(t *testing.T) {
	for _, version := range protocol.Versions {
		far, middle, near := newNode(t, protocol.Stateless), newNode(t, protocol.Stateless), newNode(t, protocol.Shallow)
		far.Connect(middle, version)
		middle.Connect(near, version)
		near.Connect(newNode(t, protocol.Provider), version)

		old, slot := theChain().Blocks[2], common.Hash{31: 1}
		query := protocol.GetProof{Block: old.Hash(), Account: rig.Sleeper, Slots: []common.Hash{slot}}
		var nodes [][]byte
		var code []byte
		fetch := func(n *rig.Node) (proofErr, codeErr error) {
			return n.FetchProof(t.Context(), query, func(answer [][]byte) error { nodes = answer; return nil }),
				n.FetchCodeAt(t.Context(), protocol.GetCode{Hash: sleeperHash}, func(answer []byte) error { code = answer; return nil })
		}
		if proofErr, codeErr := fetch(far); !errors.Is(proofErr, protocol.ErrUnavailable) || !errors.Is(codeErr, protocol.ErrUnavailable) {
			t.Errorf("version %d, three hops away: %v, %v", version, proofErr, codeErr)
		}
		if err := errors.Join(fetch(middle)); err != nil {
			t.Fatalf("version %d: %v", version, err)
		}
		var account types.StateAccount
		if err := rlp.DecodeBytes(verify(t, old.Root(), rig.Sleeper[:], nodes), &account); err != nil {
			t.Fatal(err)
		}
		if value := verify(t, account.Root, slot[:], nodes); !bytes.Equal(value, []byte{7}) || !bytes.Equal(code, rig.SleeperCode) {
			t.Errorf("version %d: the slot holds %x, and the code is %x", version, value, code)
		}
	}
}

func TestWhatACacheHoldsIsServedWithoutAPeer(t *testing.T) {
	n, head := newNode(t, protocol.Shallow), theChain().Blocks[height]
	query := protocol.GetProof{Block: head.Hash(), Account: rig.Counter, Slots: []common.Hash{{}}}
	if verify(t, head.Root(), rig.Counter[:], n.Proof(t.Context(), query)) == nil {
		t.Error("the proof says that there is no such account")
	}
	if code := n.Code(t.Context(), protocol.GetCode{Hash: crypto.Keccak256Hash(rig.CounterCode)}); !bytes.Equal(code, rig.CounterCode) {
		t.Errorf("the code is %x", code)
	}
	query.Slots = append(query.Slots, common.Hash{1})
	if n.Proof(t.Context(), query) != nil || n.Proof(t.Context(), protocol.GetProof{Block: common.Hash{1}, Account: rig.Counter}) != nil {
		t.Error("proved a slot that it does not hold, or at a block that it does not know")
	}
}

// ethAPI answers from another node's full state at its head, and has code only by account.
type ethAPI struct{ full *rig.Node }

type proofJSON struct{ AccountProof []hexutil.Bytes }

func (api ethAPI) GetProof(ctx context.Context, address common.Address, _ []common.Hash, block rpc.BlockNumberOrHash) (answer proofJSON) {
	for _, node := range api.full.Proof(ctx, protocol.GetProof{Block: *block.BlockHash, Account: address}) {
		answer.AccountProof = append(answer.AccountProof, node)
	}
	return answer
}

func (api ethAPI) GetCode(ctx context.Context, address common.Address, _ rpc.BlockNumberOrHash) (hexutil.Bytes, error) {
	account, err := api.full.Account(ctx, address)
	return api.full.Code(ctx, protocol.GetCode{Hash: common.Hash(account.CodeHash)}), err
}

func newUpstream(t *testing.T) *upstream.Client {
	server := rpc.NewServer()
	if err := server.RegisterName("eth", ethAPI{newNode(t, protocol.Provider)}); err != nil {
		t.Fatal(err)
	}
	web := httptest.NewServer(server)
	t.Cleanup(web.Close)
	return testkit.Must(upstream.New(web.URL))(t)
}

func TestAnUpstreamTakesThePlaceOfPeers(t *testing.T) {
	n, dishonest := newNode(t, protocol.Shallow), newNode(t, protocol.Provider)
	n.Upstream, dishonest.Answers = newUpstream(t), liar{dishonest.Server}
	peer := n.Connect(dishonest, protocol.Version2)
	checkPayee(t, n, 1, 1, false)
	byAccount := protocol.GetCode{Hash: sleeperHash, Block: n.Ledger.HeadRef().Hash, Account: rig.Sleeper}
	if !bytes.Equal(n.Code(t.Context(), byAccount), rig.SleeperCode) || n.Code(t.Context(), protocol.GetCode{Hash: sleeperHash}) != nil {
		t.Error("code must be found by its account, and only so")
	}
	if peer.Context().Err() != nil {
		t.Error("a peer was asked")
	}
}

func TestTooManySlotsAreNotAskedFor(t *testing.T) {
	n := newNode(t, protocol.Shallow)
	peer := n.Connect(newNode(t, protocol.Provider), protocol.Version2)
	query := protocol.GetProof{Block: n.Ledger.HeadRef().Hash, Slots: make([]common.Hash, protocol.MaxSlots+1)}
	if err := n.FetchProof(t.Context(), query, func([][]byte) error { return nil }); err == nil || peer.Context().Err() != nil {
		t.Errorf("%v; the connection: %v", err, context.Cause(peer.Context()))
	}
}
