package node

import (
	"context"
	"encoding/json"
	"errors"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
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
	blocks, _ := endpoint.Mainnet(t)
	for _, block := range blocks {
		pair = append(pair, recorded{payload{block.Block, block.Requests}, block.Witness})
	}
	return pair, blocks[1].After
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

func (r recording) GetBlockByHash(hash common.Hash, _ bool) (json.RawMessage, error) {
	block, err := r.find(hash)
	if err != nil {
		return nil, err
	}
	return endpoint.BlockJSON(block.Block)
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
