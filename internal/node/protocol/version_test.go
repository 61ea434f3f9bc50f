package protocol

import (
	"bytes"
	"context"
	"errors"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/p2p"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/proof"
)

// The encodings are worked out from docs/protocol.md, and must not change.
func TestWireFormatOfVersion2(t *testing.T) {
	hash, address := "a0"+strings.Repeat("00", 32), "94"+strings.Repeat("00", 20)
	five, none := "e205"+hash, "e280"+hash
	milestones := "f869" + five + none + none
	later := hello
	later.Forks, later.Milestones = genesis.Terms{{Name: "c", Value: "d"}}, Milestones{Origin: hello.Head}
	for want, got := range map[string][]byte{
		"f89e877368616c6c6f77c3c26162" + five + "c3c26364" + milestones: encode(later),
		"e5" + five + "0209":           encode(GetWitness{Block: hello.Head, Kind: Full, Limit: 9}),
		"c407808009":                   encode(reply{ID: 7, Withheld: 9}),
		"e5c0c0" + five:                encode(Checkpoint{Origin: hello.Head}),
		"e4" + five + "09":             encode(GetSnapshotPart{hello.Head, 9}),
		"c20801":                       encode(SnapshotPart{[]byte{8}, true}),
		"f857" + hash + hash + address: encode(GetCode{}),
		"e2" + hash + "08":             encode(GetCallWitness{Call: []byte{8}}),
		"c480036180":                   encode(Verdict{Code: 3, Message: "a"}),
		"e4e309" + hash + "08":         encodeTransactions([]Transaction{{Encoded: []byte{9}, Witness: []byte{8}}}, Version2),
		"f8a3" + hash + "0107" + address + hash + "c109" + "f845f843" + hash + "0f" + hash + "c0": encode(GetState{
			Kind: Stripped, Time: 7, Transactions: [][]byte{{9}}, Nodes: []NodeRef{{Path: []byte{15}}},
		}),
	} {
		if hexutil.Encode(got) != "0x"+want {
			t.Errorf("got %x, want %s", got, want)
		}
	}
	if Version1.Length() != 11 || codeMilestones != 11 || codeGetBlock != 12 || codeGetState != 13 || codeGetCallWitness != 14 || codeSubmit != 15 {
		t.Error("the message codes have moved")
	}
}

func TestWireFormatOfVersion4(t *testing.T) {
	hash := "a0" + strings.Repeat("00", 32)
	got := encode(GetParts{Block: hello.Head, Kind: Stripped, Part: proof.PartCode, Limit: 9})
	if want := "0xf84be205" + hash + "0184636f6465" + hash + "09"; hexutil.Encode(got) != want {
		t.Errorf("got %x, want %s", got, want)
	}
	if sorts := []proof.Part{proof.PartNode, proof.PartCode, proof.PartHeader}; !slices.Equal(sorts, []proof.Part{"trie node", "code", "header"}) {
		t.Errorf("the sorts of parts are %q", sorts)
	}
	if Version2.Length() != 16 || Version3.Length() != 16 || codeGetParts != 16 {
		t.Error("the message codes have moved")
	}
}

// shake returns our view of a handshake between two Hellos.
func shake(t *testing.T, version Version, ours, theirs Hello) (*Peer, error) {
	ourEnd, theirEnd := p2p.MsgPipe()
	go func() { _, _ = Handshake(t.Context(), link(theirEnd, version), theirs) }()
	return Handshake(t.Context(), link(ourEnd, version), ours)
}

func TestVersion1DoesNotTellOfForksMilestonesAndProviders(t *testing.T) {
	inEachVersion(t, func(t *testing.T, version Version) {
		provider := hello
		provider.Role, provider.Milestones = Provider, Milestones{Origin: blockid.Ref{Number: 3}}
		p, err := shake(t, version, hello, provider)
		if err != nil {
			t.Fatal(err)
		}
		if (p.Milestones() == provider.Milestones) != (version >= Version2) || (p.Role() == Producer) != (version == Version1) {
			t.Errorf("a %s with %v", p.Role(), p.Milestones())
		}

		provider.Forks = genesis.Terms{{Name: "blobSchedule.bpo1", Value: "10/15/8346193"}}
		_, err = shake(t, version, hello, provider)
		if refused := errors.Is(err, ErrRefused) && strings.Contains(err.Error(), "blobSchedule.bpo1"); refused != (version >= Version2) {
			t.Errorf("with another schedule: %v", err)
		}
	})
}

func TestWhatVersion1LacksIsUnavailable(t *testing.T) {
	inEachVersion(t, func(t *testing.T, version Version) {
		s := &stub{data: []byte{1}, verdict: &Verdict{Code: uint32(1<<32 - 32000), Message: "nonce too low", Data: []byte(`"0x"`)}}
		s.checkpoint = &Checkpoint{Headers: []*types.Header{block.Sealed.Header}, Origin: hello.Head}
		p, ctx := pair(t, version, s), t.Context()
		p.SendMilestones(Milestones{Origin: hello.Head})
		_, blockErr := p.Block(ctx, block.Sealed.Header.Hash())
		_, stateErr := p.State(ctx, GetState{})
		_, callErr := p.CallWitness(ctx, GetCallWitness{})
		verdict, submitErr := p.Submit(ctx, []byte{1})
		for _, err := range []error{blockErr, stateErr, callErr, submitErr} {
			if version == Version1 && !errors.Is(err, ErrUnavailable) || version >= Version2 && err != nil {
				t.Error(err)
			}
		}
		if checkpoint, err := p.Checkpoint(ctx); err != nil || (checkpoint.Origin == hello.Head) != (version >= Version2) {
			t.Errorf("the checkpoint: %v, %v", checkpoint, err)
		}
		if version == Version1 {
			return
		}
		if !reflect.DeepEqual(verdict, s.verdict) || verdict.ErrorCode() != -32000 {
			t.Errorf("the verdict is %#v", verdict)
		}
		if _, err := p.Block(ctx, common.Hash{1}); !IsFault(err) {
			t.Errorf("a block of another hash: %v", err)
		}
	})
}

func TestProofsCrossEitherVersion(t *testing.T) {
	inEachVersion(t, func(t *testing.T, version Version) {
		s := &stub{nodes: [][]byte{{0xc2, 0x20, 0x01}}}
		p := pair(t, version, s)
		p.SendTransactions([]Transaction{{Encoded: []byte{1}, Proof: s.nodes}})
		nodes, err := p.Proof(t.Context(), GetProof{})
		if synctest.Wait(); err != nil || !slices.EqualFunc(nodes, s.nodes, bytes.Equal) {
			t.Errorf("asked for: %x, %v", nodes, err)
		}
		if witness, _, err := s.txs[0].Open(1 << 10); err != nil || !slices.EqualFunc(witness.Nodes, s.nodes, bytes.Equal) {
			t.Errorf("with a transaction: %v, %v", witness, err)
		}
	})
}

func TestWitnessPastTheAskersLimitIsWithheld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := pair(t, Version2, &stub{data: make([]byte, 100)})
		if _, err := p.Witness(t.Context(), GetWitness{Limit: 99}); !errors.Is(err, proof.ErrTooLarge) || !strings.Contains(err.Error(), "100 bytes") {
			t.Errorf("past the limit: %v", err)
		}
		if witness, err := p.Witness(t.Context(), GetWitness{Limit: 100}); len(witness) != 100 {
			t.Errorf("at the limit: %v", err)
		}
	})
}

// endless serves the same part at every offset.
type endless struct {
	*stub
	part []byte
}

func (e endless) SnapshotPart(context.Context, GetSnapshotPart) *SnapshotPart {
	return &SnapshotPart{Data: e.part}
}

func TestDownloadsThatWouldNeverEnd(t *testing.T) {
	for want, part := range map[string][]byte{
		"a part of a snapshot has 1 bytes": {2},
		"a snapshot of format 1 with more": bytes.Repeat([]byte{wholeFormat}, SnapshotPartBytes),
	} {
		synctest.Test(t, func(t *testing.T) {
			ours, theirs := p2p.MsgPipe()
			go func() {
				if p, err := Handshake(t.Context(), link(theirs, Version2), hello); err == nil {
					_ = p.Run(new(stub), endless{part: part})
				}
			}()
			p, _ := run(t, ours, Version2, new(stub))
			download := p.Snapshot(t.Context(), blockid.Ref{})
			defer download.Close()
			read, _ := io.Copy(io.Discard, download)
			if err := context.Cause(p.Context()); !IsFault(err) || !strings.Contains(err.Error(), want) || read > MaxWholeSnapshot {
				t.Errorf("after %d bytes: %v, want %q", read, err, want)
			}
		})
	}
}

func TestAccessListsTravelFromVersion3On(t *testing.T) {
	listed := block
	listed.AccessList = []byte{0xc0}
	if got, plain := encode(listed), encode(block); !bytes.HasSuffix(got, []byte{0x81, 0xc0}) || len(got) != len(plain)+2 {
		t.Errorf("a block is %x with a list, and %x without", got, plain)
	}
	for _, version := range Versions {
		sent := listed.in(version, MaxBlockBytes)
		if has := !bytes.Equal(encode(sent), encode(block)); has != (version >= Version3) {
			t.Errorf("version %d has the list: %t", version, has)
		}
	}
	if listed.in(Version3, listed.Size()-1).AccessList != nil {
		t.Error("a list takes a block past its limit")
	}
}

// slowCalls never answers a call.
type slowCalls struct{ *stub }

func (slowCalls) CallWitness(ctx context.Context, _ GetCallWitness) []byte {
	<-ctx.Done()
	return nil
}

func TestCallsHoldUpNoWitness(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := p2p.MsgPipe()
		go func() {
			if p, err := Handshake(t.Context(), link(theirs, Version4), hello); err == nil {
				_ = p.Run(new(stub), slowCalls{&stub{data: []byte{1}}})
			}
		}()
		p, _ := run(t, ours, Version4, new(stub))
		for range 10 * servers {
			go func() { _, _ = p.CallWitness(t.Context(), GetCallWitness{}) }()
		}
		synctest.Wait()
		if _, err := p.Witness(t.Context(), GetWitness{Kind: Full}); err != nil {
			t.Error(err)
		}
	})
}
