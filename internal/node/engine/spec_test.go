package engine

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/ethereum/go-ethereum/tests"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/replay/fullstate"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
	"github.com/shallownode/shallownode/statecache"
)

// specCase is a case in the blockchain_test format.
type specCase struct {
	Network    string
	GenesisRLP hexutil.Bytes
	Pre        types.GenesisAlloc
	Blocks     []struct {
		RLP             hexutil.Bytes
		ExpectException string
	}
	LastBlockHash common.Hash
}

// specCounts tell how the blocks fared.
type specCounts struct {
	cases, valid atomic.Int64
	invalid      atomic.Int64 // with the parent as the latest valid block
	malformed    atomic.Int64 // no payload of their fork has their hash
	unsendable   atomic.Int64 // not even their headers decode
}

// TestSpecCases sends the blocks of the consensus cases after the merge as
// payloads. Unlike a real upstream, the fetcher proves invalid blocks too.
func TestSpecCases(t *testing.T) {
	testkit.Long(t)
	root := publicdata.Path(t, "spec-tests")
	var counts specCounts
	t.Cleanup(func() {
		t.Logf("%d cases: %d valid blocks, %d invalid, %d malformed, %d that cannot be sent",
			counts.cases.Load(), counts.valid.Load(), counts.invalid.Load(), counts.malformed.Load(), counts.unsendable.Load())
		if counts.valid.Load() == 0 || counts.invalid.Load() == 0 {
			t.Error("the cases were not found")
		}
	})
	err := fs.WalkDir(os.DirFS(root), ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.Contains(name, ".json") {
			return err
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var cases map[string]*specCase
			text, err := stream.ReadFile(filepath.Join(root, name))
			if err = errors.Join(err, json.Unmarshal(text, &cases)); err != nil {
				t.Fatal(err)
			}
			for name, c := range cases {
				rules := tests.Forks[c.Network]
				if ttd := rules.TerminalTotalDifficulty; ttd == nil || ttd.Sign() != 0 {
					continue
				}
				counts.cases.Add(1)
				if err := c.play(t.Context(), rules, t.TempDir(), &counts); err != nil {
					t.Errorf("%s: %v", name, err)
				}
			}
		})
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func (c *specCase) play(ctx context.Context, rules *params.ChainConfig, dir string, counts *specCounts) error {
	first := new(types.Block)
	if err := rlp.DecodeBytes(c.GenesisRLP, first); err != nil {
		return err
	}
	h := first.Header()
	full, err := fullstate.New(&core.Genesis{
		Config: rules, Alloc: c.Pre, Coinbase: h.Coinbase, Difficulty: h.Difficulty, GasLimit: h.GasLimit, Timestamp: h.Time,
		ExtraData: h.Extra, Mixhash: h.MixDigest, BaseFee: h.BaseFee, BlobGasUsed: h.BlobGasUsed, ExcessBlobGas: h.ExcessBlobGas,
	})
	if err != nil {
		return err
	}
	world := &prover{full: full, headers: []*types.Header{h}}
	client, head, stop, err := startNode(ctx, first, world, dir)
	if err != nil {
		return err
	}
	defer stop()

	for i, entry := range c.Blocks {
		block, valid := new(types.Block), entry.ExpectException == ""
		if rlp.DecodeBytes(entry.RLP, block) != nil {
			block = nil
		}
		p, err := payloadOf(entry.RLP, block, world.requests(ctx, block))
		if err != nil && !valid {
			counts.unsendable.Add(1)
			continue
		}
		var got spec.PayloadStatusV1
		method, args := p.call(rules)
		err = client.CallContext(ctx, &got, method, args...)
		refusal, _ := errors.AsType[rpc.Error](err)
		latestValid := func(want common.Hash) bool { return got.LatestValidHash != nil && *got.LatestValidHash == want }
		switch wellFormed := block != nil && p.expresses(block, rules); {
		case valid && got.Status == spec.VALID && latestValid(p.BlockHash):
			counts.valid.Add(1)
			if err := errors.Join(world.add(ctx, block), client.CallContext(ctx, nil, "engine_forkchoiceUpdatedV3", spec.ForkchoiceStateV1{HeadBlockHash: p.BlockHash}, nil)); err != nil {
				return err
			}
		case !valid && wellFormed && got.Status == spec.INVALID && latestValid(p.ParentHash):
			counts.invalid.Add(1)
		case !valid && !wellFormed && (got.Status == spec.INVALID && got.LatestValidHash == nil || refusal != nil && refusal.ErrorCode() == spec.InvalidParams.ErrorCode()):
			counts.malformed.Add(1)
		default:
			answer, _ := json.Marshal(got)
			return errors.Join(fmt.Errorf("blocks[%d], which should fail with %q, gets %s", i, entry.ExpectException, answer), err)
		}
	}
	if head() != c.LastBlockHash {
		return fmt.Errorf("the head is %s, not %s", head(), c.LastBlockHash)
	}
	return nil
}

// startNode serves the Engine API of a shallow node, in this process.
func startNode(ctx context.Context, genesis *types.Block, fetcher *prover, dir string) (client *rpc.Client, head func() common.Hash, stop func(), err error) {
	rules, log := fetcher.full.Config(), slog.New(slog.DiscardHandler)
	s, err := store.Open(dir, "shallow", nil)
	if err != nil {
		return nil, nil, nil, err
	}
	l, err := ledger.Open(ctx, ledger.Config{
		Rules: rules, Genesis: genesis, Cache: statecache.DefaultSettings(), Retain: math.MaxInt16,
		Store: s, Chooser: follow.Told{Store: s}, Observer: nobody{}, Log: log,
	})
	if err != nil {
		return nil, nil, nil, errors.Join(err, s.Close())
	}
	follower := follow.NewReal(follow.Config{Rules: rules, Ledger: l, Store: s, Log: log}, fetcher, time.Hour)
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { follower.Run(ctx) })
	server := rpc.NewServer()
	err = server.RegisterName("engine", New(Config{Rules: rules, Chain: follower, Store: s, Wait: time.Hour, Log: log}))
	client = rpc.DialInProc(server)
	return client, func() common.Hash { return l.HeadRef().Hash }, func() {
		client.Close()
		server.Stop()
		cancel()
		running.Wait()
		s.Close()
		os.RemoveAll(dir)
	}, err
}

type nobody struct{}

func (nobody) OnBlock(*types.Header, status.Block, bool) {}
func (nobody) OnTree(status.Head, *store.Change)         {}

// prover is a follow.Fetcher with the full state of the valid blocks.
type prover struct {
	full    *fullstate.DB
	headers []*types.Header // newest first
}

func (p *prover) add(ctx context.Context, block *types.Block) error {
	p.headers = append([]*types.Header{block.Header()}, p.headers...)
	return p.full.Apply(ctx, block)
}

// requests returns those that go-ethereum gets from a block, or none if it fails.
// The format of the cases has only their hash.
func (p *prover) requests(ctx context.Context, block *types.Block) [][]byte {
	if block == nil || block.RequestsHash() == nil || *block.RequestsHash() == types.EmptyRequestsHash {
		return nil
	}
	before, err := p.full.Before(block)
	if err != nil {
		return nil
	}
	outcome, err := core.NewStateProcessor(fullstate.NewHeaders(p.full.Config(), p.headers...)).Process(ctx, block, before, nil, nil, vm.Config{DisableParallelExecution: true}, nil, nil)
	if err != nil {
		return nil
	}
	return outcome.Requests
}

func (*prover) Block(context.Context, common.Hash) (*types.Block, error) {
	return nil, errors.New("no such block")
}

func (p *prover) Witness(ctx context.Context, block *types.Block, _ *follow.Parent, accept follow.Accept) error {
	source, err := p.full.Source(p.headers[0].Root)
	if err != nil {
		return err
	}
	empty, _ := statecache.New(statecache.Stateless(), "", p.headers[0].Root)
	parent, err := chain.NewState(p.full.Config(), empty, p.headers...)
	if err != nil {
		return err
	}
	witness, _, err := parent.Prove(ctx, block, source)
	if witness == nil {
		return err
	}
	return accept(ledger.Indexed(witness))
}

// payloadOf takes a block's RLP apart, though its transactions may not decode.
// Then block is nil.
func payloadOf(encoded []byte, block *types.Block, requests [][]byte) (*payload, error) {
	var parts struct {
		Header       *types.Header
		Transactions []rlp.RawValue
		Uncles       []*types.Header
		Withdrawals  []*types.Withdrawal `rlp:"optional"`
	}
	if err := rlp.DecodeBytes(encoded, &parts); err != nil {
		return nil, err
	}
	bare := types.NewBlockWithHeader(parts.Header).WithBody(types.Body{Withdrawals: parts.Withdrawals})
	p := &payload{*spec.BlockToExecutableData(bare, nil, nil, nil).ExecutionPayload, []common.Hash{}, bare.BeaconRoot(), []hexutil.Bytes{}}
	for i, tx := range parts.Transactions {
		if typed, _, err := rlp.SplitString(tx); err == nil {
			tx = typed
		}
		if p.Transactions = append(p.Transactions, tx); block != nil {
			p.blobHashes = append(p.blobHashes, block.Transactions()[i].BlobHashes()...)
		}
	}
	for _, request := range requests {
		p.requests = append(p.requests, request)
	}
	return p, nil
}

// call returns the method and arguments of a block of the payload's time.
func (p *payload) call(rules *params.ChainConfig) (method string, args []any) {
	args = []any{&p.ExecutableData, p.blobHashes, p.beaconRoot, p.requests}
	switch {
	case rules.IsPrague(common.Big1, p.Timestamp):
		return "engine_newPayloadV4", args
	case rules.IsCancun(common.Big1, p.Timestamp):
		return "engine_newPayloadV3", args[:3]
	}
	return "engine_newPayloadV2", args[:1]
}

// expresses reports whether a block has the fields of its fork, and go-ethereum
// makes that block of the payload.
func (p *payload) expresses(block *types.Block, rules *params.ChainConfig) bool {
	var requests [][]byte
	if rules.IsPrague(common.Big1, p.Timestamp) {
		requests = [][]byte{}
	}
	for _, request := range p.requests {
		requests = append(requests, request)
	}
	_, err := spec.ExecutableDataToBlock(p.ExecutableData, p.blobHashes, p.beaconRoot, requests)
	cancun := rules.IsCancun(common.Big1, p.Timestamp)
	return err == nil && (block.Withdrawals() != nil) == rules.IsShanghai(common.Big1, p.Timestamp) &&
		(p.BlobGasUsed != nil) == cancun && (p.ExcessBlobGas != nil) == cancun && (p.beaconRoot != nil) == cancun &&
		(cancun || len(p.blobHashes) == 0)
}
