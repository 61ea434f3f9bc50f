package node

import (
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	gethstateless "github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
	"github.com/shallownode/shallownode/internal/testkit/livechain"
)

// witnessCost is what shallow_witness answers, and a row of that.
type witnessCost struct {
	BlockHash          common.Hash    `json:"block_hash"`
	Address            common.Address `json:"address"`
	Accesses           int            `json:"accesses"`
	Hits               *int           `json:"hits"`
	WitnessBytes       *int           `json:"witness_bytes"`
	StatelessBytes     int            `json:"stateless_witness_bytes"`
	Breakdown          map[string]int `json:"breakdown"`
	StatelessBreakdown map[string]int `json:"stateless_breakdown"`
	Contracts          []witnessCost  `json:"contracts"`
}

func (n *testNode) costOf(t testing.TB, args ...any) (answer witnessCost) {
	t.Helper()
	if err := n.client.Client().Call(&answer, "shallow_witness", args...); err != nil {
		t.Fatalf("shallow_witness %v on %s: %v", args, n.name, err)
	}
	return answer
}

// checkWitness has go-ethereum run a block on the node's debug_executionWitness.
func (n *testNode) checkWitness(t testing.TB, block *types.Block) {
	t.Helper()
	var answer gethstateless.ExtWitness
	if err := n.client.Client().Call(&answer, witnessMethod, block.Hash()); err != nil {
		t.Fatalf("the witness of block %d on %s: %v", block.Number(), n.name, err)
	}
	witness, header := new(gethstateless.Witness), block.Header()
	testkit.Check(t, witness.FromExtWitness(&answer))
	header.Root, header.ReceiptHash = common.Hash{}, common.Hash{}
	root, _, err := core.ExecuteStateless(t.Context(), n.config.Genesis.Ethereum.Config, vm.Config{}, block.WithSeal(header), witness)
	if err != nil || root != block.Root() {
		t.Errorf("on the witness of %s, go-ethereum gives block %d the root %v: %v", n.name, block.Number(), root, err)
	}
}

// The chain is longer than the caches are retained, so some blocks' parents have none.
func TestCostOfABlockIsWhatItsProducerReported(t *testing.T) {
	f := newForge(t)
	var reports sync.Map
	f.maker.config.Report = func(event control.Event) {
		if event.Block != nil {
			reports.Store(event.Block.Hash, *event.Block)
		}
	}
	f.restart(f.maker)
	provider, follower, bare := f.add(protocol.Provider), f.add(shallow), f.add(stateless)
	f.testNet.connect(f.maker, provider, follower, bare)
	const blocks = testRetain + 4
	f.extend(blocks)
	f.converge(blocks, f.maker, provider, follower, bare)
	digest := follower.ledger.Head().Cache().Digest()

	for number := uint64(1); number <= blocks; number++ {
		block := f.maker.store.Block(f.ref(number))
		reported, _ := reports.Load(block.Hash())
		want, got := reported.(status.Block), f.maker.costOf(t, block.Hash())
		if got.Accesses != want.Accesses || *got.WitnessBytes != want.StrippedBytes || got.StatelessBytes != want.StatelessBytes {
			t.Errorf("block %d: %d accesses, %d bytes and %d stateless, want %+v", number, got.Accesses, *got.WitnessBytes, got.StatelessBytes, want)
		}
		if _, retained := f.maker.ledger.State(block.ParentHash()); retained != (got.Hits != nil) || retained && *got.Hits != want.Hits {
			t.Errorf("block %d, whose parent's cache is retained %v: hits %v, want %d", number, retained, got.Hits, want.Hits)
		}
		tx := block.Transactions()[1].Hash()
		for _, n := range []*testNode{provider, follower} {
			if !reflect.DeepEqual(n.costOf(t, block.Hash()), got) {
				t.Errorf("block %d: %s differs from the producer", number, n.name)
			}
			if !reflect.DeepEqual(n.costOf(t, tx), f.maker.costOf(t, tx)) {
				t.Errorf("a transaction of block %d: %s differs from the producer", number, n.name)
			}
		}
		if own := bare.costOf(t, block.Hash()); own.StatelessBytes != want.StatelessBytes || *own.WitnessBytes != want.StatelessBytes {
			t.Errorf("block %d: a stateless node has %d bytes and %d stateless, want %d", number, *own.WitnessBytes, own.StatelessBytes, want.StatelessBytes)
		}
		for _, n := range f.nodes {
			n.checkWitness(t, block)
		}
	}
	if follower.ledger.Head().Cache().Digest() != digest {
		t.Error("the requests changed a cache")
	}

	// Alone, a node answers as far as its caches and stored witnesses go.
	want := follower.costOf(t, "latest")
	f.maker.stop()
	provider.stop()
	bare.costOf(t, "0x1")
	if !reflect.DeepEqual(follower.costOf(t, "latest"), want) {
		t.Error("the head's cost depends on peers")
	}
	if got := answerTo(t, follower.client.Client(), `shallow_witness "0x2"`); !strings.Contains(got, "no peer or upstream supplied its full witness") {
		t.Errorf("with neither the parent's cache nor a provider: %.200s", got)
	}
}

// checkAlike compares some nodes' witnesses of a block, and its cost and its transactions'.
func checkAlike(t *testing.T, block *types.Block, nodes ...*testNode) {
	t.Helper()
	subjects := []common.Hash{block.Hash()}
	if txs := block.Transactions(); len(txs) > 0 {
		subjects = append(subjects, txs[len(txs)-1].Hash())
	}
	for _, n := range nodes {
		n.checkWitness(t, block)
	}
	for _, subject := range subjects {
		want := nodes[0].costOf(t, subject)
		if stored := must(nodes[0].ledger.StoredWitness(blockid.Of(block.Header())))(t); subject == block.Hash() && *want.WitnessBytes != stored.Size() {
			t.Errorf("block %d costs %d bytes, and was validated with %d", block.Number(), *want.WitnessBytes, stored.Size())
		}
		for _, n := range nodes[1:] {
			if !reflect.DeepEqual(n.costOf(t, subject), want) {
				t.Errorf("%v in block %d: %s differs from %s", subject, block.Number(), n.name, nodes[0].name)
			}
		}
	}
}

func TestWitnessesOnAFork(t *testing.T) {
	net := newForkNet(t, "Amsterdam", 40, 1)
	producer := net.addProducers()[0]
	net.connect(net.nodes...)
	net.submit(producer, net.traffic.Call(net.rules, 0, livechain.Oracle, 35)) // a BLOCKHASH from before the fork
	net.busy(testRetain+3, net.nodes...)
	for number := net.first + 1; number <= producer.height(); number++ {
		ref, _ := producer.store.Canonical(number)
		// The traffic deletes empty accounts, which go-ethereum would miss by the access list.
		checkAlike(t, producer.store.BlockWithoutList(ref), net.provider, producer)
	}
	call := map[string]common.Address{"to": livechain.Bystander(7)} // which only the upstream has read
	if got := producer.costOf(t, call); got.StatelessBytes == 0 || !reflect.DeepEqual(got, net.provider.costOf(t, call)) {
		t.Errorf("the provider differs from the producer, on whom a call costs %+v", got)
	}
}

// The oldest blocks' state comes from the upstream again: by its witnesses, or by proofs.
func TestWitnessesOnARealNetwork(t *testing.T) {
	t.Parallel()
	net := newRealNet(t, realGenesis(func(c *params.ChainConfig) { c.AmsterdamTime = new(uint64(100)) }), 1)
	byProofs, _ := net.addOrdinary(endpoint.Settings{}, withEngine)
	provider, follower := net.addProvider(withEngine), net.add(shallow, withEngine)
	follower.dial(t, provider)
	for _, block := range net.geth.grow(testRetain+7, provider.engine(t), byProofs.engine(t), follower.engine(t)) {
		checkAlike(t, block.Block, provider, byProofs, follower)
	}
}
