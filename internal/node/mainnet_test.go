package node

import (
	"context"
	"encoding/json"
	"errors"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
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
	checkAlike(t, head.Block, provider, follower)
}

// startProvider runs a provider for a consensus client until the test ends.
func startProvider(t testing.TB, g *genesis.Genesis, upstream string) *Node {
	config := testConfig(g, protocol.Provider, 0, t.TempDir())
	config.Real.Upstreams = []string{upstream}
	withEngine(&config)
	n := must(Start(t.Context(), config))(t)
	t.Cleanup(func() { testkit.Check(t, n.Wait()) })
	return n
}

// cost is what a block has taken, from its payload to its being the head.
type cost struct {
	time.Duration
	calls, bytes uint64
}

// mainnetCosts takes a new provider through some blocks.
func mainnetCosts(t testing.TB, upstream string, blocks ...endpoint.Recorded) (costs []cost) {
	n := startProvider(t, must(genesis.Named("mainnet"))(t), upstream)
	client := dialEngine(t, n.Engine())
	for _, block := range blocks {
		before, start := n.reader.Upstream.Counts(), time.Now()
		client.advance(payload{block.Block, block.Requests})
		after := n.reader.Upstream.Counts()
		costs = append(costs, cost{time.Since(start), after.Calls - before.Calls, after.Bytes - before.Bytes})
	}
	return costs
}

// The endpoint has only the state that the blocks read, and refuses every wrong guess.
func TestMainnetPairFromProofs(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	pair, node := endpoint.Mainnet(t)
	node.Refuses = true
	url := endpoint.Serve(t, node.Handler(t), endpoint.Settings{RoundTrip: 10 * time.Millisecond, Lacks: []string{"eth_createAccessList"}}).URL
	if warm, cold := mainnetCosts(t, url, pair...)[1], mainnetCosts(t, url, pair[1])[0]; warm.calls >= cold.calls {
		t.Errorf("the second block takes %d calls after the first, and %d alone", warm.calls, cold.calls)
	}
}

// BenchmarkMainnetFromProofs reports each block's time and cost, behind an endpoint that is 50 ms away.
func BenchmarkMainnetFromProofs(b *testing.B) {
	pair, node := endpoint.Mainnet(b)
	served := func(lacks ...string) string {
		return endpoint.Serve(b, node.Handler(b), endpoint.Settings{RoundTrip: 50 * time.Millisecond, Lacks: lacks}).URL
	}
	witnesses, _ := mainnetPair(b)
	for _, way := range []struct{ name, url string }{
		{"hints", served()}, {"no hints", served("eth_createAccessList")}, {"witness", recording{1, witnesses}.serve(b).url},
	} {
		for name, blocks := range map[string][]endpoint.Recorded{"first": pair[:1], "second": pair[1:], "second after first": pair} {
			b.Run(way.name+"/"+name, func(b *testing.B) {
				var total cost
				for b.Loop() {
					last := mainnetCosts(b, way.url, blocks...)[len(blocks)-1]
					total = cost{total.Duration + last.Duration, total.calls + last.calls, total.bytes + last.bytes}
				}
				b.ReportMetric(0, "ns/op") // that would be with the node's start
				b.ReportMetric(total.Seconds()/float64(b.N), "s/block")
				b.ReportMetric(float64(total.calls)/float64(b.N), "calls/block")
				b.ReportMetric(float64(total.bytes)/1e6/float64(b.N), "MB/block")
			})
		}
	}
}
