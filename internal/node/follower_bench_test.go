package node

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/big"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"testing"
	"time"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	gethnode "github.com/ethereum/go-ethereum/node"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/replay/standin"
	"github.com/shallownode/shallownode/statecache"
)

// atHand is a follow.Fetcher whose witnesses, as a peer would send them, take no
// time to arrive.
type atHand map[common.Hash][]byte

func (atHand) Block(context.Context, common.Hash) (*types.Block, error) {
	return nil, errors.New("no such block")
}

func (h atHand) Witness(_ context.Context, block *types.Block, _ *follow.Parent, accept follow.Accept) error {
	witness, err := ledger.OpenWitness(h[block.Hash()], protocol.DefaultWitnessLimit)
	if err != nil {
		return err
	}
	return accept(witness)
}

// BenchmarkNewPayload times the second block of the mainnet pair on the cache of
// the first: as a request over HTTP to a shallow node, and in turns with that as
// bare validation. Both begin with the compact stripped witness in memory, and no
// sender recovered. It reports the medians.
func BenchmarkNewPayload(b *testing.B) {
	pair, _ := mainnetPair(b)
	g := must(genesis.Named("mainnet"))(b).WithoutAccounts() // quicker to start, and of no use so late
	first, witnesses := pair[0].witness.Headers[0], make(atHand)
	states := []*chain.State{must(chain.NewState(g.Ethereum.Config, must(statecache.New(g.Cache, "", first.Root))(b), first))(b)}
	for i, block := range pair {
		stripped, result, err := states[i].Prove(b.Context(), block.Block, block.witness.Index())
		if err != nil {
			b.Fatal(err)
		}
		witnesses[block.Hash()], states = stripped.EncodeCompact(), append(states, result.State)
	}
	witnesses[pair[0].Hash()] = pair[0].witness.EncodeCompact()
	timed := pair[1]
	method, args := timed.call()
	body := must(json.Marshal(map[string]any{"jsonrpc": "2.0", "id": 1, "method": method, "params": args}))(b)

	var bare, served []time.Duration
	for b.Loop() {
		block := new(types.Block)
		if err := rlp.DecodeBytes(must(rlp.EncodeToBytes(timed.Block))(b), block); err != nil {
			b.Fatal(err)
		}
		runtime.GC()
		started := time.Now()
		witness := must(ledger.OpenWitness(witnesses[block.Hash()], protocol.DefaultWitnessLimit))(b)
		must(states[1].Validate(b.Context(), block, witness.Index))(b)
		bare = append(bare, time.Since(started))

		config := testConfig(g, protocol.Shallow, 0, b.TempDir())
		withEngine(&config)
		config.Real.fetcher = witnesses
		ctx, stop := context.WithCancel(b.Context())
		n := must(Start(ctx, config))(b)
		dialEngine(b, n.Engine()).advance(pair[0].payload)
		request := must(http.NewRequest(http.MethodPost, n.Engine(), bytes.NewReader(body)))(b)
		request.Header.Set("Content-Type", "application/json")
		if err := gethnode.NewJWTAuth(testSecret)(request.Header); err != nil {
			b.Fatal(err)
		}
		runtime.GC()
		started = time.Now()
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			b.Fatal(err)
		}
		answer := must(io.ReadAll(response.Body))(b)
		served = append(served, time.Since(started))
		response.Body.Close()
		if stop(); n.Wait() != nil || !bytes.Contains(answer, []byte(`"`+spec.VALID+`"`)) {
			b.Fatalf("the answer is %s", answer)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(medianMilliseconds(bare), "bare-ms")
	b.ReportMetric(medianMilliseconds(served), "newPayload-ms")
	b.ReportMetric(medianMilliseconds(served)/medianMilliseconds(bare), "ratio")
}

func medianMilliseconds(all []time.Duration) float64 {
	return slices.Sorted(slices.Values(all))[len(all)/2].Seconds() * 1000
}

// BenchmarkFollowerMemory reports the peak resident size of the real program, as a
// shallow node with default settings behind a provider, and the time from a payload
// to the new head, which shows what gcpace costs. It needs Linux.
func BenchmarkFollowerMemory(b *testing.B) {
	for _, hits := range []int{55, 0} { // mainnet's share on a warm default cache, and the worst
		b.Run(fmt.Sprintf("hits=%d", hits), func(b *testing.B) { followerMemory(b, hits) })
	}
}

func followerMemory(b *testing.B, hitPercent int) {
	dir, g := b.TempDir(), realGenesis(nil)
	g.Cache = statecache.DefaultSettings()
	program, secret, genesisFile := filepath.Join(dir, "shallownode"), filepath.Join(dir, "jwt.hex"), filepath.Join(dir, "genesis.json")
	if err := errors.Join(
		exec.Command("go", "build", "-o", program, "../../cmd/shallownode").Run(),
		os.WriteFile(secret, fmt.Appendf(nil, "%x", testSecret), 0o600),
		os.WriteFile(genesisFile, must(json.Marshal(g.Ethereum))(b), 0o600),
	); err != nil {
		b.Fatal(err)
	}
	blocks := mainnetSized(b, g.Ethereum, 130, hitPercent)
	for b.Loop() {
		config := testConfig(g, protocol.Provider, 0, b.TempDir())
		withEngine(&config)
		config.Real.Upstreams = []string{recording{g.Ethereum.Config.ChainID.Uint64(), blocks}.serve(b).url}
		ctx, stop := context.WithCancel(b.Context())
		provider := must(Start(ctx, config))(b)
		provider.Obey(control.Orders{})
		port := strconv.Itoa(freePort(b))
		follower := launch(b, program, "node", "--control", "--log-level=warn", "--genesis", genesisFile, "--datadir", b.TempDir(),
			"--port=0", "--p2p-port=0", "--jwt-secret", secret, "--authrpc-port", port)
		follower.obey(control.Orders{Peers: enodes(&testNode{Node: provider})})
		toProvider, toFollower := dialEngine(b, provider.Engine()), dialEngine(b, "http://127.0.0.1:"+port)
		var took []time.Duration
		for _, block := range blocks {
			toProvider.advance(block.payload)
			started := time.Now()
			toFollower.advance(block.payload)
			took = append(took, time.Since(started))
		}
		s := follower.status()
		if s.CacheEntries != g.Cache.Capacity || s.CacheDigest != provider.Status().CacheDigest {
			b.Fatalf("the cache is not full, or not the provider's: %+v", s)
		}
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(follower.peak(), "peak-MB")
		b.ReportMetric(medianMilliseconds(took), "ms/block")
		b.ReportMetric(float64(s.Accesses)/float64(s.Blocks), "accesses/block")
		b.ReportMetric(100*float64(s.Hits)/float64(s.Accesses), "hit-%")
		b.ReportMetric(float64(s.WitnessBytes)/float64(s.Blocks)/1e6, "witness-MB/block")
		b.ReportMetric(float64(s.DiskBytes)/float64(s.Blocks)/1e6, "disk-MB/block")
		if stop(); errors.Join(provider.Wait(), follower.orders.Close(), follower.wait()) != nil {
			b.Fatal("a node failed")
		}
	}
}

// mainnetSized returns blocks on a stand-in of mainnet's account trie. Each has
// about as many accesses as a block of mainnet, and a megabyte of code. That is a
// hard case for memory: all are writes to accounts, whose paths are the longest.
// A share of the transfers is in every block. The others come in a cycle, so long
// that the default cache has let go of their accounts.
func mainnetSized(t testing.TB, g *core.Genesis, count, hitPercent int) []recorded {
	const transfers, callEvery, codeBytes, cycleTransfers = 800, 8, 10_000, 17_600
	hot := transfers * hitPercent / 100
	cold := transfers - hot
	random := rand.NewChaCha8([32]byte{})
	accounts := map[common.Address]*standin.Account{{}: nil, params.SystemAddress: nil} // the first is the fee recipient
	for address, contract := range core.SystemContractAllocs() {
		accounts[address] = &standin.Account{Nonce: 1, Code: contract.Code}
	}
	senders, recipients := make([]*ecdsa.PrivateKey, hot+cycleTransfers), make([]common.Address, hot+cycleTransfers)
	for i := range senders {
		senders[i] = testKey("sender", i)
		_, _ = random.Read(recipients[i][:])
		accounts[addressOf(senders[i])] = &standin.Account{Balance: *uint256.NewInt(params.Ether)}
		if accounts[recipients[i]] = (&standin.Account{Nonce: 1}); i%callEvery == 0 {
			code := make([]byte, codeBytes) // it stops at once
			_, _ = random.Read(code[1:])
			accounts[recipients[i]].Code = code
		}
	}
	state := must(standin.FromAccounts(t.Context(), standin.DefaultSettings(), accounts))(t)

	disk, parent := state.Database(), g.ToBlock().Header()
	parent.Number, parent.Root = big.NewInt(1000), state.Root()
	made, _ := core.GenerateChain(g.Config, types.NewBlockWithHeader(parent), beacon.New(ethash.NewFaker()), disk, count, func(n int, b *core.BlockGen) {
		b.SetPoS()
		for i := range transfers {
			if i >= hot {
				i = hot + (n*cold+i-hot)%cycleTransfers
			}
			b.AddTx(types.MustSignNewTx(senders[i], b.Signer(), &types.DynamicFeeTx{
				Nonce: b.TxNonce(addressOf(senders[i])), To: &recipients[i], Value: common.Big1, Gas: params.TxGas, GasFeeCap: big.NewInt(2 * params.GWei),
			}))
		}
	})
	return withWitnesses(t, g, disk, parent, made)
}
