package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/replay/fullstate"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
	"github.com/shallownode/shallownode/proof"
)

// recorded is a block with its full witness.
type recorded struct {
	payload
	witness *proof.Witness // the parent's header is the first
}

// witnessJSON is the answer to debug_executionWitness.
type witnessJSON struct {
	State   []hexutil.Bytes `json:"state"`
	Codes   []hexutil.Bytes `json:"codes"`
	Headers []hexutil.Bytes `json:"headers"`
}

func convert[To, From ~[]byte](from []From) (to []To) {
	for _, item := range from {
		to = append(to, To(item))
	}
	return to
}

// mainnetPair returns two blocks of mainnet, and go-ethereum's state after the second.
func mainnetPair(t testing.TB) (pair []recorded, after *state.StateDB) {
	for number := 24628607; number <= 24628608; number++ {
		name := publicdata.Path(t, "mainnet-witnesses") + fmt.Sprint("/", number)
		block, file := new(types.Block), witnessJSON{}
		if err := errors.Join(
			rlp.DecodeBytes(must(os.ReadFile(name+".block.rlp"))(t), block),
			json.Unmarshal(must(stream.ReadFile(name+".witness.json.gz"))(t), &file),
		); err != nil {
			t.Fatal(err)
		}
		witness := &proof.Witness{Nodes: convert[[]byte](file.State), Codes: convert[[]byte](file.Codes), Headers: make([]*types.Header, len(file.Headers))}
		for _, encoded := range file.Headers {
			header := new(types.Header)
			if err := rlp.DecodeBytes(encoded, header); err != nil {
				t.Fatal(err)
			}
			witness.Headers[block.NumberU64()-1-header.Number.Uint64()] = header
		}

		// A payload has the block's requests, which only executing it tells.
		disk := rawdb.NewMemoryDatabase()
		for _, node := range witness.Nodes {
			rawdb.WriteLegacyTrieNode(disk, crypto.Keccak256Hash(node), node)
		}
		for _, code := range witness.Codes {
			rawdb.WriteCode(disk, crypto.Keccak256Hash(code), code)
		}
		after = must(state.New(witness.Headers[0].Root, state.NewDatabase(triedb.NewDatabase(disk, triedb.HashDefaults), state.NewCodeDB(disk))))(t)
		processor := core.NewStateProcessor(fullstate.NewHeaders(params.MainnetChainConfig, witness.Headers...))
		outcome := must(processor.Process(t.Context(), block, after, nil, nil, vm.Config{DisableParallelExecution: true}, nil, nil))(t)
		pair = append(pair, recorded{payload{block, outcome.Requests}, witness})
	}
	return pair, after
}

// recording is an upstream that has some blocks and their witnesses, and no state.
type recording struct {
	chainID uint64
	blocks  []recorded
}

func (r recording) serve(t testing.TB) *road {
	server := rpc.NewServer()
	t.Cleanup(server.Stop)
	if err := errors.Join(server.RegisterName("eth", r), server.RegisterName("debug", r)); err != nil {
		t.Fatal(err)
	}
	return newRoad(t, server)
}

func (r recording) find(hash common.Hash) (recorded, error) {
	for _, block := range r.blocks {
		if block.Hash() == hash {
			return block, nil
		}
	}
	return recorded{}, errors.New("block not found")
}

func (r recording) ChainId() hexutil.Uint64 { return hexutil.Uint64(r.chainID) }

func (r recording) BlockNumber() hexutil.Uint64 {
	return hexutil.Uint64(r.blocks[len(r.blocks)-1].NumberU64())
}

func (r recording) GetBlockByHash(hash common.Hash, _ bool) (fields map[string]any, err error) {
	block, err := r.find(hash)
	if err != nil {
		return nil, err
	}
	header, _ := json.Marshal(block.Header())
	fields = map[string]any{"transactions": block.Transactions(), "withdrawals": block.Withdrawals(), "uncles": []common.Hash{}}
	return fields, json.Unmarshal(header, &fields)
}

func (r recording) ExecutionWitness(_ context.Context, hash common.Hash) (*witnessJSON, error) {
	block, err := r.find(hash)
	if err != nil {
		return nil, err
	}
	answer := &witnessJSON{State: convert[hexutil.Bytes](block.witness.Nodes), Codes: convert[hexutil.Bytes](block.witness.Codes)}
	for _, header := range block.witness.Headers {
		encoded, _ := rlp.EncodeToBytes(header)
		answer.Headers = append(answer.Headers, encoded)
	}
	return answer, nil
}

func TestMainnetPair(t *testing.T) {
	t.Parallel()
	pair, after := mainnetPair(t)
	net := &realNet{testNet: &testNet{t: t, genesis: must(genesis.Named("mainnet"))(t)}, road: recording{1, pair}.serve(t)}
	provider, follower := net.addProvider(withEngine), net.add(protocol.Shallow, withEngine)
	follower.dial(t, provider)
	for _, block := range pair {
		follower.engine(t).advance(block.payload)
		provider.engine(t).advance(block.payload)
	}
	head := pair[1]
	if got, want := must(follower.client.BalanceAt(t.Context(), head.Coinbase(), nil))(t), after.GetBalance(head.Coinbase()).ToBig(); got.Cmp(want) != 0 || want.Sign() == 0 {
		t.Errorf("the fee recipient has %d wei, and by go-ethereum %d", got, want)
	}
	s := follower.Status()
	if s.StateRoot != common.HexToHash("0x0c7879d707affd9394367d6c97e73701a2541811676be00f3a7a51785d2e3767") || s.Transactions != 212 || s.CacheDigest != provider.Status().CacheDigest {
		t.Errorf("the status is %+v", s)
	}
}
