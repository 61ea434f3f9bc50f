package node

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/big"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
)

var (
	engineSeed  = flag.Uint64("engine-seed", 1, "the seed of TestEngineAgreesWithGoEthereum")
	engineSteps = flag.Int("engine-steps", 150, "the length of TestEngineAgreesWithGoEthereum")
)

// everyFork starts at Paris, and has another fork every four blocks.
func everyFork(c *params.ChainConfig) {
	for i, fork := range []**uint64{&c.ShanghaiTime, &c.CancunTime, &c.PragueTime, &c.OsakaTime, &c.BPO1Time, &c.AmsterdamTime} {
		*fork = new(uint64(40 * (i + 1)))
	}
	c.BlobScheduleConfig = new(*c.BlobScheduleConfig)
	c.BlobScheduleConfig.BPO1 = params.DefaultBPO1BlobConfig
}

// TestEngineAgreesWithGoEthereum plays consensus client to a stock go-ethereum, to
// a provider beside it and to a shallow node behind that.
func TestEngineAgreesWithGoEthereum(t *testing.T) {
	testkit.Long(t)
	for name, schedule := range map[string]func(*params.ChainConfig){"Osaka": nil, "Paris to Amsterdam": everyFork} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			net := newRealNet(t, realGenesis(schedule), *engineSeed)
			g := &game{realNet: net, blocks: map[common.Hash]payload{net.geth.head.Hash(): net.geth.head}, seen: make(map[string]int)}
			g.provider, g.follower = net.addProvider(withEngine), net.add(protocol.Shallow, withEngine)
			g.head, g.finalized, g.known = net.geth.head, net.geth.head, []payload{net.geth.head}
			g.connect()
			moves := []func(){g.fork, g.fork, g.jump, g.repeat, g.misbehave, g.misbehave}
			for step := range *engineSteps {
				switch random := net.geth.random; {
				case step%40 == 39:
					g.restartOne([]*testNode{g.follower, g.provider}[step/40%2])
				case random.IntN(5) < 3:
					g.choose(g.make(g.head))
				default:
					moves[random.IntN(len(moves))]()
				}
			}
			t.Logf("seed %d, height %d: %v", *engineSeed, g.head.Number(), g.seen)
			want := []string{"engine_newPayloadV4 VALID", "blob", "request"}
			if schedule != nil {
				want = append(want, "engine_newPayloadV1 VALID", "engine_newPayloadV2 VALID", "engine_newPayloadV3 VALID", "engine_newPayloadV5 VALID")
			}
			for _, event := range want {
				if g.seen[event] == 0 {
					t.Errorf("the game had no %s", event)
				}
			}
		})
	}
}

// game is a consensus client that makes random moves.
type game struct {
	*realNet
	provider, follower *testNode
	ours               []consensusClient

	blocks          map[common.Hash]payload
	known           []payload // the valid blocks, oldest first
	head, finalized payload
	seen            map[string]int
}

func (g *game) connect() {
	g.provider.dial(g.t)
	g.follower.dial(g.t, g.provider)
	g.ours = []consensusClient{g.provider.engine(g.t), g.follower.engine(g.t)}
}

// tell makes one call to go-ethereum and then to our nodes, in either order. They
// may say SYNCING first, as a busy machine can make them.
func (g *game) tell(method string, args []any) verdict {
	g.t.Helper()
	want := g.geth.ask(method, args...)
	g.seen[fmt.Sprint(method, " ", want.status)]++
	for _, i := range g.geth.random.Perm(len(g.ours)) {
		got := g.ours[i].ask(method, args...)
		if got.status == spec.SYNCING {
			g.seen["SYNCING at first"]++
			got = g.ours[i].insist(method, args...)
		}
		if got != want {
			g.t.Fatalf("seed %d, height %d: %s answers %s with %+v, and go-ethereum with %+v", *engineSeed, g.head.Number(), g.nodes[i].name, method, got, want)
		}
	}
	return want
}

func (g *game) make(parent payload) payload {
	p := g.geth.child(parent)
	if got := g.tell(p.call()); got != validVerdict(p.Hash()) {
		g.t.Fatalf("block %d is %+v", p.Number(), got)
	}
	g.blocks[p.Hash()], g.known = p, append(g.known, p)
	g.seen["request"] += len(p.requests)
	if used := p.BlobGasUsed(); used != nil && *used > 0 {
		g.seen["blob"]++
	}
	return p
}

func (g *game) ancestor(p payload, number uint64) payload {
	for p.NumberU64() > number {
		p = g.blocks[p.ParentHash()]
	}
	return p
}

// anyViable returns a block that descends from the finalized one. It may be
// further back than our nodes keep caches.
func (g *game) anyViable() payload {
	viable := slices.DeleteFunc(slices.Clone(g.known), func(p payload) bool {
		return g.ancestor(p, g.finalized.NumberU64()).Hash() != g.finalized.Hash()
	})
	return viable[g.geth.random.IntN(len(viable))]
}

func (g *game) choose(head payload) {
	number := head.NumberU64()
	g.head, g.finalized = head, g.ancestor(head, max(g.finalized.NumberU64(), number-min(number, testRetain+4)))
	safe := g.ancestor(head, (g.finalized.NumberU64()+number)/2)
	g.tell(forkchoiceCall(head.Hash(), safe.Hash(), g.finalized.Hash()))
	for _, tag := range []string{"latest", "safe", "finalized"} {
		same[struct{ Hash common.Hash }](g, "eth_getBlockByNumber", tag, false)
	}
	same[hexutil.Big](g, "eth_getBalance", addressOf(testKey("account", g.geth.random.IntN(testAccounts))), "latest")
	same[[]*spec.ExecutionPayloadBody](g, "engine_getPayloadBodiesByRangeV1", hexutil.Uint64(max(number, 2)-1), hexutil.Uint64(4))
}

func same[T any](g *game, method string, args ...any) {
	g.t.Helper()
	var want T
	if err := g.geth.Call(&want, method, args...); err != nil {
		g.t.Fatal(err)
	}
	for i, client := range g.ours {
		var got T
		if err := client.Call(&got, method, args...); err != nil || !reflect.DeepEqual(got, want) {
			g.t.Fatalf("%s answers %s%v with %s, and go-ethereum with %s: %v", g.nodes[i].name, method, args, must(json.Marshal(&got))(g.t), must(json.Marshal(&want))(g.t), err)
		}
	}
}

func (g *game) fork() {
	p := g.make(g.anyViable())
	if g.geth.random.IntN(3) == 0 {
		g.choose(p)
	}
}

func (g *game) jump() {
	if p := g.anyViable(); g.geth.random.IntN(2) == 0 {
		g.choose(p)
	} else {
		same[[]*spec.ExecutionPayloadBody](g, "engine_getPayloadBodiesByHashV1", []common.Hash{p.Hash(), {1}})
	}
}

func (g *game) repeat() {
	if p := g.anyViable(); p.NumberU64() > 0 {
		g.tell(p.call())
	}
}

// restartOne then does what Lodestar does after its own restart: it goes back to
// the finalized block, and sends the payloads after it again.
func (g *game) restartOne(n *testNode) {
	g.restart(n)
	g.connect()
	head := g.head
	g.choose(g.finalized)
	for number := g.finalized.NumberU64() + 1; number <= head.NumberU64(); number++ {
		g.tell(g.ancestor(head, number).call())
	}
	g.choose(head)
}

// misbehave sends what every client must refuse, and can refuse without a witness.
func (g *game) misbehave() {
	p := g.geth.child(g.head)
	method, args := p.call()
	data := args[0].(*spec.ExecutableData)
	switch g.seen["refusal"]++; g.seen["refusal"] % 8 {
	case 0:
		data.GasUsed++ // under the same hash
	case 1:
		method, args = p.altered(func(h *types.Header) { h.Time = g.head.Time() }).call()
	case 2:
		method, args = p.altered(func(h *types.Header) { h.GasLimit *= 2 }).call()
	case 3:
		bad := p.altered(func(h *types.Header) { h.BaseFee = new(big.Int).Add(h.BaseFee, common.Big1) })
		g.tell(bad.call())
		g.tell(forkchoiceCall(bad.Hash(), common.Hash{}, common.Hash{}))
		method, args = p.altered(func(h *types.Header) { h.ParentHash, h.Number = bad.Hash(), big.NewInt(bad.Number().Int64()+1) }).call()
	case 4:
		method, args = "engine_newPayloadV3", []any{data, []common.Hash{{1, 0xff}}, common.Hash{}}
	case 5:
		method, args = "engine_newPayloadV4", []any{data, []common.Hash{}, common.Hash{}, []hexutil.Bytes{{1, 1}, {0, 1}}}
	case 6:
		data.Transactions = append(data.Transactions, []byte{0x02, 0xc0})
	case 7:
		method, args = forkchoiceCall(g.head.Hash(), g.make(g.head).Hash(), g.finalized.Hash())
	}
	if got := g.tell(method, args); got.status != spec.INVALID && got.code == 0 {
		g.t.Fatalf("refusal %d is %+v", g.seen["refusal"]%8, got)
	}
}

func impatient(c *Config) { c.Real.engineWait, c.Real.patience = 200*time.Millisecond, 2*time.Second }

// go-ethereum makes no witness for a block that it refuses.
func TestRefusedBlockStaysSyncing(t *testing.T) {
	t.Parallel()
	net := newRealNet(t, realGenesis(nil), 1)
	provider, follower := net.addProvider(withEngine, impatient), net.add(protocol.Stateless, withEngine, impatient)
	follower.dial(t, provider)
	client := follower.engine(t)
	net.geth.grow(2, provider.engine(t), client)

	bad := net.geth.child(net.geth.head).altered(func(h *types.Header) { h.Root[0]++ })
	if got := net.geth.offer(bad); got.status != spec.INVALID {
		t.Fatalf("go-ethereum says %+v", got)
	}
	method, args := forkchoiceCall(bad.Hash(), common.Hash{}, common.Hash{})
	for _, got := range []verdict{client.offer(bad), client.ask(method, args...), client.offer(bad)} {
		if got != (verdict{status: spec.SYNCING}) || follower.height() != 2 {
			t.Errorf("the answer is %+v, and the height %d", got, follower.height())
		}
	}
	net.geth.grow(2, provider.engine(t), client) // it holds up no other block
}

func TestEnginePort(t *testing.T) {
	t.Parallel()
	net := newRealNet(t, realGenesis(nil), 1)
	n := net.addProvider(withEngine)
	client := n.engine(t)

	response, err := http.Post(n.Engine(), "application/json", strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"eth_chainId"}`))
	if err != nil {
		t.Fatal(err)
	}
	if response.Body.Close(); response.StatusCode != http.StatusUnauthorized {
		t.Errorf("a call without a token gets HTTP %d", response.StatusCode)
	}
	if err := n.client.Client().Call(nil, "engine_exchangeCapabilities", []string{}); err == nil {
		t.Error("the wallets' port serves the Engine API")
	}

	var ours, theirs []string
	if client.Call(&ours, "engine_exchangeCapabilities", []string{}) != nil || net.geth.Call(&theirs, "engine_exchangeCapabilities", []string{}) != nil || len(theirs) == 0 {
		t.Fatal("no capabilities")
	}
	for _, method := range theirs {
		builds := strings.HasPrefix(method, "engine_getPayloadV")
		if gethsOwn := strings.Contains(method, "Witness") || strings.Contains(method, "Stateless"); slices.Contains(ours, method) == (builds || gethsOwn) {
			t.Errorf("of go-ethereum's methods, %s is served: %t", method, slices.Contains(ours, method))
		}
	}

	// A block that was never sent as a payload, with a request to build on it.
	head := net.geth.grow(3)[2]
	state, attributes := spec.ForkchoiceStateV1{HeadBlockHash: head.Hash()}, spec.PayloadAttributes{Timestamp: head.Time() + 1}
	if got := client.insist("engine_forkchoiceUpdatedV3", state, attributes); got.code != spec.InvalidPayloadAttributes.ErrorCode() || n.height() != 3 {
		t.Errorf("payload attributes get %+v, at height %d", got, n.height())
	}
	if s := n.Status(); s.HeadOnTrust || s.HeadSource != "consensus client" || strings.Contains(n.log.String(), "on trust") {
		t.Errorf("behind a consensus client, the status is %+v", s)
	}
}
