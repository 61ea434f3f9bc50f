package protocol

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/big"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/p2p"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/proof"
)

var (
	hello = Hello{Role: Shallow, Terms: genesis.Terms{{Name: "a", Value: "b"}}, Head: blockid.Ref{Number: 5}}
	block = Block{Sealed: blockid.Sealed{Header: &types.Header{Number: big.NewInt(1)}}, Body: []byte{1}, Witness: []byte{2}}
)

// stub serves the same answer to everything, and records what it is sent.
type stub struct {
	mu     sync.Mutex // guards blocks
	data   []byte
	blocks []*Block
	txs    []Transaction

	nodes      [][]byte
	checkpoint *Checkpoint
	verdict    *Verdict
}

func (s *stub) Blocks(context.Context, GetBlocks, Version) []*Block { return []*Block{&block} }
func (s *stub) Block(context.Context, common.Hash) *Block           { return &block }
func (s *stub) Checkpoint(context.Context) *Checkpoint              { return s.checkpoint }
func (s *stub) WholeSnapshot(context.Context, blockid.Ref) []byte   { return s.data }
func (s *stub) Proof(context.Context, GetProof) [][]byte            { return s.nodes }
func (s *stub) Code(context.Context, GetCode) []byte                { return s.data }
func (s *stub) State(context.Context, GetState) []byte              { return s.data }
func (s *stub) CallWitness(context.Context, GetCallWitness) []byte  { return s.data }
func (s *stub) Submit(context.Context, []byte) *Verdict             { return s.verdict }
func (s *stub) OnHead()                                             {}
func (s *stub) Excuse() string                                      { return "" }
func (s *stub) OnTransactions(txs []Transaction)                    { s.txs = append(s.txs, txs...) }

func (s *stub) Witness(context.Context, GetWitness, Version) ([]byte, int) { return s.data, 0 }

func (s *stub) Parts(context.Context, GetParts) *proof.Witness { return &proof.Witness{Nodes: s.nodes} }

func (s *stub) SnapshotPart(_ context.Context, query GetSnapshotPart) *SnapshotPart {
	rest := s.data[min(query.Offset, uint64(len(s.data))):]
	return &SnapshotPart{Data: rest[:min(len(rest), SnapshotPartBytes)], Last: len(rest) < SnapshotPartBytes}
}

func (s *stub) OnBlock(b *Block) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.blocks = append(s.blocks, b)
}

// arrived may be called while more blocks are on their way.
func (s *stub) arrived() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.blocks)
}

func link(end *p2p.MsgPipeRW, version Version) Link {
	return Link{Version: version, MsgReadWriter: end, Close: func() { end.Close() }}
}

// inEachVersion runs a test for every version, on a fake clock.
func inEachVersion(t *testing.T, test func(*testing.T, Version)) {
	for _, version := range Versions {
		t.Run(fmt.Sprint(Name, version), func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, version) }) })
	}
}

// run shakes hands on one end of a pipe, and returns the peer and Run's result.
func run(t *testing.T, end *p2p.MsgPipeRW, version Version, s *stub) (*Peer, <-chan error) {
	p, err := Handshake(t.Context(), link(end, version), hello)
	if err != nil {
		t.Error(err)
		return nil, nil
	}
	ended := make(chan error, 1)
	go func() { ended <- p.Run(s, s) }()
	return p, ended
}

// pair returns our end of a connection to a peer that s stands behind.
func pair(t *testing.T, version Version, s *stub) *Peer {
	ours, theirs := p2p.MsgPipe()
	go run(t, theirs, version, s)
	p, _ := run(t, ours, version, new(stub))
	return p
}

// raw returns our end of a connection, and the other end for a test to misuse.
func raw(t *testing.T, version Version) (*Peer, <-chan error, *p2p.MsgPipeRW) {
	ours, theirs := p2p.MsgPipe()
	go func() {
		_, _, _ = read(link(theirs, version))
		_ = p2p.Send(theirs, codeHello, hello)
	}()
	p, ended := run(t, ours, version, new(stub))
	return p, ended, theirs
}

func send(w p2p.MsgWriter, code uint64, data []byte) {
	_ = w.WriteMsg(p2p.Msg{Code: code, Size: uint32(len(data)), Payload: bytes.NewReader(data)})
}

// The encodings are worked out by hand from docs/protocol.md, and must not change.
func TestWireFormat(t *testing.T) {
	zeros := func(n int) string { return strings.Repeat("00", n) }
	for want, got := range map[string][]byte{
		"0xef877368616c6c6f77c3c26162e205a0" + zeros(32): encode(hello),
		"0xe707e5e3e205a0" + zeros(32) + "01":            encode(request{7, encode(GetBlocks{[]blockid.Ref{hello.Head}, Stripped})}),
		"0xe4e205a0" + zeros(32) + "02":                  encode(GetWitness{Block: hello.Head, Kind: Full}),
		"0xf7a0" + zeros(32) + "94" + zeros(20) + "c0":   encode(GetProof{}),
		"0xe409a0" + zeros(32) + "c108":                  encode(Transaction{Encoded: []byte{9}, Proof: [][]byte{{8}}}),
		"0xc5070182abcd":                                 encode(reply{ID: 7, More: true, Data: []byte{0xab, 0xcd}}),
		"0xc2c0c0":                                       encode(Checkpoint{}),
	} {
		if hexutil.Encode(got) != want {
			t.Errorf("got %x, want %s", got, want)
		}
	}
	if codeBlock != 2 || codeGetBlocks != 4 || codeGetSnapshot != 7 || codeReply != 10 {
		t.Error("the message codes have moved")
	}
}

func TestRepliesOfAnySize(t *testing.T) {
	for _, size := range []int{1, partBytes, partBytes + 1, 17 * partBytes} {
		inEachVersion(t, func(t *testing.T, version Version) {
			s := &stub{data: bytes.Repeat([]byte{1, 2, 3}, size)[:size]}
			p := pair(t, version, s)
			download := p.Snapshot(t.Context(), blockid.Ref{})
			defer download.Close()
			if got, err := io.ReadAll(download); err != nil || !bytes.Equal(got, s.data) {
				t.Errorf("%d bytes: got %d, %v", size, len(got), err)
			}
			if _, err := p.Code(t.Context(), GetCode{}); (err != nil) != (size > maxCodeBytes) {
				t.Errorf("%d bytes of code: %v", size, err)
			}
		})
	}
}

func TestSendersKeepWithinTheLimits(t *testing.T) {
	inEachVersion(t, func(t *testing.T, version Version) {
		s := new(stub)
		p := pair(t, version, s)
		large := block
		large.Witness = make([]byte, MaxBlockBytes)
		p.SendBlock(large)
		txs := make([]Transaction, 600)
		for i := range 20 {
			txs[i].Encoded = make([]byte, 128<<10)
		}
		p.SendTransactions(txs)
		synctest.Wait()
		if len(s.blocks) != 1 || len(s.blocks[0].Witness) != 0 || len(s.txs) != 600 || p.Context().Err() != nil {
			t.Errorf("%d blocks and %d transactions arrived: %v", len(s.blocks), len(s.txs), context.Cause(p.Context()))
		}
	})
}

func TestDelayHoldsBackWithoutThrottling(t *testing.T) {
	inEachVersion(t, func(t *testing.T, version Version) {
		s := new(stub)
		p := pair(t, version, s)
		p.SetDelay(time.Second)
		for range 10 {
			p.SendBlock(block)
		}
		for _, step := range []struct {
			wait time.Duration
			want int
		}{{time.Second - 1, 0}, {1, 10}} {
			time.Sleep(step.wait)
			if synctest.Wait(); s.arrived() != step.want {
				t.Errorf("%d blocks have arrived, want %d", s.arrived(), step.want)
			}
		}
	})
}

type unreadable struct{ t *testing.T }

func (u unreadable) Read([]byte) (int, error) {
	u.t.Error("an oversized message was read")
	return 0, io.EOF
}

func TestOversizedMessagesAreRefusedUnread(t *testing.T) {
	for code, limit := range maxMessageBytes {
		inEachVersion(t, func(t *testing.T, version Version) {
			_, ended, theirs := raw(t, version)
			_ = theirs.WriteMsg(p2p.Msg{Code: uint64(code), Size: limit + 1, Payload: unreadable{t}})
			if err := <-ended; !IsFault(err) {
				t.Errorf("message %d: %v", code, err)
			}
		})
	}
}

func TestFaults(t *testing.T) {
	const version = Version2
	ask := func(body []byte) []byte { return encode(request{1, body}) }
	full := encode(reply{ID: 1, More: true, Data: make([]byte, partBytes)})
	for want, c := range map[string]struct {
		code uint64
		data [][]byte
	}{
		"unknown message":       {codeCount, [][]byte{{0xc0}}},
		"a second Hello":        {codeHello, [][]byte{encode(hello)}},
		"malformed message":     {codeHead, [][]byte{{0xc0}}},
		"a list of 257 items":   {codeTransactions, [][]byte{encodeTransactions(make([]Transaction, MaxTransactions+1), version)}},
		"malformed GetBlocks":   {codeGetBlocks, [][]byte{ask(encode(GetBlocks{After: make([]blockid.Ref, MaxLocator+1)}))}},
		"malformed GetWitness":  {codeGetWitness, [][]byte{ask(encode(GetWitness{Kind: Full + 1}))}},
		"malformed GetProof":    {codeGetProof, [][]byte{ask(encode(GetProof{Slots: make([]common.Hash, MaxSlots+1)}))}},
		"a reply to no request": {codeReply, [][]byte{encode(reply{ID: 2})}},
		"a part of a reply":     {codeReply, [][]byte{encode(reply{ID: 1, More: true, Data: []byte{1}})}},
		"a reply of more than":  {codeReply, [][]byte{full, full}},
	} {
		synctest.Test(t, func(t *testing.T) {
			p, ended, theirs := raw(t, version)
			go func() { _, _ = p.Code(t.Context(), GetCode{}) }()
			_, _, _ = read(link(theirs, version))
			for _, data := range c.data {
				send(theirs, c.code, data)
			}
			if err := <-ended; !IsFault(err) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}

func TestSilentPeers(t *testing.T) {
	inEachVersion(t, func(t *testing.T, version Version) {
		ours, _ := p2p.MsgPipe()
		started := time.Now()
		if _, err := Handshake(t.Context(), link(ours, version), hello); err == nil || time.Since(started) != Timeout {
			t.Errorf("no Hello: %v after %s", err, time.Since(started))
		}

		p, ended, _ := raw(t, version)
		if _, err := p.Blocks(t.Context(), GetBlocks{}); !errors.Is(err, ErrTimeout) {
			t.Errorf("no reply: %v", err)
		}
		large := block
		large.Witness = make([]byte, 1<<20)
		for range maxQueuedBytes>>20 + 1 {
			p.SendBlock(large)
		}
		if err := <-ended; !strings.Contains(err.Error(), "does not keep up") {
			t.Errorf("no reading: %v", err)
		}
	})
}

// A message is taken or it is a fault, as the first message and as a later one.
func FuzzMessage(f *testing.F) {
	for code, data := range map[uint8][]byte{
		codeHello:          encode(hello),
		codeHead:           encode(hello.Head),
		codeBlock:          encode(block),
		codeTransactions:   encode([]Transaction{{Encoded: []byte{1}, Proof: [][]byte{{2}}}}),
		codeGetBlocks:      encode(request{1, encode(GetBlocks{After: []blockid.Ref{{}}})}),
		codeGetWitness:     encode(request{1, encode(GetWitness{})}),
		codeGetCheckpoint:  encode(request{1, encode(struct{}{})}),
		codeGetSnapshot:    encode(request{1, encode(hello.Head)}),
		codeGetProof:       encode(request{1, encode(GetProof{Slots: []common.Hash{{}}})}),
		codeGetCode:        encode(request{1, encode(common.Hash{})}),
		codeMilestones:     encode(Milestones{}),
		codeGetBlock:       encode(request{1, encode(common.Hash{})}),
		codeGetState:       encode(request{1, encode(GetState{Nodes: []NodeRef{{Path: []byte{1}}}})}),
		codeGetCallWitness: encode(request{1, encode(GetCallWitness{Call: []byte{1}})}),
		codeSubmit:         encode(request{1, encode([]byte{1})}),
		codeReply:          encode(reply{ID: 1}),
	} {
		f.Add(code, data)
	}
	f.Fuzz(func(t *testing.T, code uint8, data []byte) {
		inEachVersion(t, func(t *testing.T, version Version) {
			ours, theirs := p2p.MsgPipe()
			go func() { _, _, _ = read(link(theirs, version)); send(theirs, uint64(code), data) }()
			if _, err := Handshake(t.Context(), link(ours, version), hello); err != nil && !IsFault(err) && !errors.Is(err, ErrRefused) {
				t.Errorf("as the first: %v", err)
			}
			ours.Close()

			p, ended, theirs := raw(t, version)
			send(theirs, uint64(code), data)
			synctest.Wait()
			p.Drop(io.EOF)
			if err := <-ended; !IsFault(err) && !errors.Is(err, io.EOF) {
				t.Errorf("ended with %v", err)
			}
		})
	})
}

// A reply that is taken was in its one canonical encoding.
func FuzzReply(f *testing.F) {
	f.Add(encode([]*Block{&block}))
	f.Add(encode(Checkpoint{Headers: []*types.Header{block.Sealed.Header}, Descendants: []blockid.Sealed{block.Sealed}}))
	f.Add(encode([][]byte{{1}, {2, 3}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		checkReply(t, data, func(p *Peer) ([]*Block, error) { return p.Blocks(p.ctx, GetBlocks{}) })
		checkReply(t, data, func(p *Peer) (*Checkpoint, error) { return p.Checkpoint(p.ctx) })
		checkReply(t, data, func(p *Peer) ([][]byte, error) { return p.Proof(p.ctx, GetProof{}) })
	})
}

func checkReply[T any](t *testing.T, data []byte, ask func(*Peer) (T, error)) {
	const version = Version1 // the later one packs proofs, which has many encodings
	data = data[:min(len(data), partBytes)]
	synctest.Test(t, func(t *testing.T) {
		p, _, theirs := raw(t, version)
		go func() {
			_, _, _ = read(link(theirs, version))
			send(theirs, codeReply, encode(reply{ID: 1, Data: data}))
		}()
		value, err := ask(p)
		if err == nil && !bytes.Equal(encode(value), data) || err != nil && !IsFault(err) && !errors.Is(err, ErrUnavailable) {
			t.Errorf("%T: %v", value, err)
		}
	})
}
