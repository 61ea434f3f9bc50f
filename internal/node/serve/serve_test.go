package serve_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/rig"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

var (
	theChain = sync.OnceValue(func() *rig.Chain { return rig.NewChain(70) })
	roles    = []protocol.Role{protocol.Provider, protocol.Shallow, protocol.Stateless}
)

func ref(number uint64) blockid.Ref { return blockid.Of(theChain().Blocks[number].Header()) }

func open(t *testing.T, encoded []byte) (*proof.Witness, proof.Source) {
	t.Helper()
	witness, source, err := proof.OpenWitness(encoded, math.MaxInt)
	if err != nil {
		t.Fatal(err)
	}
	return witness, source
}

func witnessOf(t *testing.T, server protocol.Server, query protocol.GetWitness, version protocol.Version) []byte {
	witness, _ := server.Witness(t.Context(), query, version)
	return witness
}

// executeWithGoEthereum reports whether go-ethereum gets a block's state root
// from a full witness.
func executeWithGoEthereum(t *testing.T, number uint64, witness *proof.Witness) bool {
	set := func(parts [][]byte) map[string]struct{} {
		members := make(map[string]struct{})
		for _, part := range parts {
			members[string(part)] = struct{}{}
		}
		return members
	}
	block := theChain().Blocks[number]
	header := block.Header()
	header.Root, header.ReceiptHash = common.Hash{}, common.Hash{}
	root, _, err := core.ExecuteStateless(t.Context(), theChain().Rules, vm.Config{}, block.WithSeal(header),
		&stateless.Witness{Headers: witness.Headers, Codes: set(witness.Codes), State: set(witness.Nodes)})
	return err == nil && root == block.Root()
}

func TestRunsOfBlocks(t *testing.T) {
	n, unknown := theChain().NewNode(t, protocol.Shallow, 70), blockid.Ref{Number: 9, Hash: common.Hash{1}}
	for name, c := range map[string]struct {
		after       []blockid.Ref
		first, want uint64
	}{
		"up to the head":           {[]blockid.Ref{ref(67)}, 68, 3},
		"up to the limit":          {[]blockid.Ref{ref(0)}, 1, protocol.MaxBlocks},
		"after the first it knows": {[]blockid.Ref{unknown, ref(60), ref(65)}, 61, 10},
		"the head has no child":    {[]blockid.Ref{ref(70), ref(69)}, 70, 1},
		"another chain":            {[]blockid.Ref{unknown}, 0, 0},
	} {
		// A run also ends after a second, so the clock is stopped.
		var run []*protocol.Block
		synctest.Test(t, func(t *testing.T) { run = n.Blocks(t.Context(), protocol.GetBlocks{After: c.after}, protocol.Version2) })
		if uint64(len(run)) != c.want {
			t.Errorf("%s: %d blocks, want %d", name, len(run), c.want)
		}
		for i, block := range run {
			if got := blockid.Of(block.Sealed.Header); got != ref(c.first+uint64(i)) || len(block.Witness) > 0 {
				t.Errorf("%s: block %d comes as number %d, with a witness of %d bytes", name, got.Number, i, len(block.Witness))
			}
		}
	}
	if block := n.Block(t.Context(), ref(5).Hash); block == nil || block.Transactions() != 2 || n.Block(t.Context(), unknown.Hash) != nil {
		t.Errorf("block 5 by its hash: %v", block)
	}
}

// Whoever serves it, and in whichever version, a witness does for the asker's role.
func TestWitnessesSuffice(t *testing.T) {
	const number = 8
	parent := theChain().NewNode(t, protocol.Shallow, number-1).Ledger.Head()
	for _, role := range roles {
		n := theChain().NewNode(t, role, number)
		for _, version := range protocol.Versions {
			fetch := func(kind protocol.WitnessKind) (*proof.Witness, proof.Source) {
				encoded := witnessOf(t, n, protocol.GetWitness{Block: ref(number), Kind: kind}, version)
				if _, err := proof.DecodeWitness(encoded); (err == nil) != (version == protocol.Version1) {
					t.Errorf("%s, version %d: as a plain witness: %v", role, version, err)
				}
				return open(t, encoded)
			}
			full, _ := fetch(protocol.Full)
			if !executeWithGoEthereum(t, number, full) {
				t.Errorf("%s, version %d: go-ethereum cannot do with the full witness", role, version)
			}
			stripped, source := fetch(protocol.Stripped)
			if _, err := parent.Validate(t.Context(), theChain().Blocks[number], source); err != nil {
				t.Errorf("%s, version %d: %v", role, version, err)
			}
			if (stripped.Size() < full.Size()) != (role != protocol.Stateless) {
				t.Errorf("%s, version %d: %d bytes stripped, %d full", role, version, stripped.Size(), full.Size())
			}
		}
	}
}

// Release 1 reads code as go-ethereum does, and so does not know an older
// account's from a deployment in the same block.
func TestOnlyVersion1CarriesRedeployedCode(t *testing.T) {
	for _, role := range roles {
		n := theChain().NewNode(t, role, rig.RedeployingBlock)
		for _, version := range protocol.Versions {
			for _, kind := range []protocol.WitnessKind{protocol.Stripped, protocol.Full} {
				witness, _ := open(t, witnessOf(t, n, protocol.GetWitness{Block: ref(rig.RedeployingBlock), Kind: kind}, version))
				has := slices.ContainsFunc(witness.Codes, func(code []byte) bool { return bytes.Equal(code, rig.VeteranCode) })
				if has != (version == protocol.Version1) || kind == protocol.Full && executeWithGoEthereum(t, rig.RedeployingBlock, witness) != has {
					t.Errorf("%s, version %d, kind %d: has the code: %t", role, version, kind, has)
				}
			}
		}
	}
}

func TestFullWitnessOfAnOldBlockComesFromAPeerWithTheState(t *testing.T) {
	n, query := theChain().NewNode(t, protocol.Shallow, 10), protocol.GetWitness{Block: ref(2), Kind: protocol.Full}
	n.Connect(theChain().NewNode(t, protocol.Stateless, 10), protocol.Version2)
	if witnessOf(t, n, query, protocol.Version2) != nil {
		t.Fatal("asked a peer that may ask in its turn")
	}
	n.Connect(theChain().NewNode(t, protocol.Provider, 10), protocol.Version2)
	if witness, _ := open(t, witnessOf(t, n, query, protocol.Version2)); !executeWithGoEthereum(t, 2, witness) {
		t.Error("go-ethereum cannot do with the witness")
	}
}

func TestPushGivesEachPeerItsOwnForm(t *testing.T) {
	n := theChain().NewNode(t, protocol.Provider, 5)
	want := make(map[*rig.Node][]byte)
	for _, role := range roles {
		for _, version := range protocol.Versions {
			peer := theChain().NewNode(t, role, 0)
			n.Connect(peer, version)
			want[peer] = witnessOf(t, n, protocol.GetWitness{Block: ref(5), Kind: role.Needs()}, version)
		}
	}
	n.Push(t.Context(), ref(5), nil)
	for peer, witness := range want {
		if block := <-peer.Pushed; blockid.Of(block.Sealed.Header) != ref(5) || !bytes.Equal(block.Witness, witness) {
			t.Errorf("block %d came with %d bytes, want %d", block.Sealed.Header.Number, len(block.Witness), len(witness))
		}
	}
}

func TestSnapshotsRestoreTheCheckpointsCache(t *testing.T) {
	n := theChain().NewNode(t, protocol.Shallow, 31)
	if n.Checkpoint(t.Context()) != nil {
		t.Error("offers a checkpoint before the first")
	}
	// The first is asked for while its cache is retained, and the second afterwards.
	for _, c := range []struct{ number, head uint64 }{{32, 32}, {64, 64 + rig.Retain + 1}} {
		n.Advance(c.number)
		want := n.Ledger.Head().Cache()
		n.Advance(c.head)
		for _, version := range protocol.Versions {
			peer := theChain().NewNode(t, protocol.Shallow, 0).Connect(n, version)
			headers := testkit.Must(peer.Checkpoint(t.Context()))(t).Headers
			if blockid.Of(headers[0]) != ref(c.number) || uint64(len(headers)) != c.number+1 {
				t.Fatalf("offers block %d, with %d headers", headers[0].Number, len(headers))
			}
			download := peer.Snapshot(t.Context(), ref(c.number))
			snapshot := testkit.Must(io.ReadAll(download))(t)
			download.Close()
			got := testkit.Must(statecache.Restore(rig.Cache, "", headers[0].Root, snapshot))(t)
			if snapshot[0] != byte(min(version, protocol.Version2)) || got.Digest() != want.Digest() {
				t.Errorf("version %d, block %d: format %d, with %d entries", version, c.number, snapshot[0], got.Len())
			}
		}
	}
}

func TestDownloadOutlastsItsCheckpoint(t *testing.T) {
	n := theChain().NewNode(t, protocol.Shallow, 64)
	part := func(number, offset uint64) *protocol.SnapshotPart {
		return n.SnapshotPart(t.Context(), protocol.GetSnapshotPart{Block: ref(number), Offset: offset})
	}
	whole := part(32, 0)
	if err := n.Store.KeepCheckpoints(nil); err != nil {
		t.Fatal(err)
	}
	if rest := part(32, 10); rest == nil || !rest.Last || !bytes.Equal(rest.Data, whole.Data[10:]) {
		t.Errorf("the rest of a deleted snapshot: %v", rest)
	}
	if part(64, 0) != nil || part(33, 0) != nil || part(32, math.MaxUint64) != nil {
		t.Error("served a snapshot that it does not offer, or an absurd offset")
	}
}

func TestRequestsThatOnlySomeNodesAnswer(t *testing.T) {
	n := theChain().NewNode(t, protocol.Provider, 0)
	n.AnswerCall = func(_ context.Context, query protocol.GetCallWitness) []byte { return query.Call }
	peer := theChain().NewNode(t, protocol.Shallow, 0).Connect(n, protocol.Version2)
	if got, err := peer.CallWitness(t.Context(), protocol.GetCallWitness{Call: []byte("call")}); string(got) != "call" {
		t.Errorf("a call's witness: %q, %v", got, err)
	}
	_, stateErr := peer.State(t.Context(), protocol.GetState{})
	_, submitErr := peer.Submit(t.Context(), testkit.Must(types.NewTx(new(types.LegacyTx)).MarshalBinary())(t))
	if !errors.Is(stateErr, protocol.ErrUnavailable) || !errors.Is(submitErr, protocol.ErrUnavailable) {
		t.Errorf("state: %v; submitting: %v", stateErr, submitErr)
	}
}

func TestLargestWitnessMadeInMemoryIsSentWhole(t *testing.T) {
	n, stored := theChain().NewNode(t, protocol.Shallow, 1), new(proof.Witness)
	for i := range uint64(spool.InMemory / 64) {
		stored.Nodes = append(stored.Nodes, binary.BigEndian.AppendUint64(make([]byte, 56), i))
	}
	if err := n.Store.PutBlock(theChain().Blocks[1], blockid.Seal{}, stored.Encode(), nil); err != nil {
		t.Fatal(err)
	}
	if witness, withheld := n.Witness(t.Context(), protocol.GetWitness{Block: ref(1), Kind: protocol.Stripped}, protocol.Version4); witness == nil {
		t.Errorf("%d bytes are withheld", withheld)
	}
}
