package node

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/big"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	beaconparams "github.com/ethereum/go-ethereum/beacon/params"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/testkit/beaconmock"
)

// periodChange is a slot of Hoodi's past at which a sync committee takes over.
const periodChange = 300 * beaconparams.SyncPeriodLength

// lightNet is a realNet with Hoodi's chain id, and a beacon node whose committees are the test's.
type lightNet struct {
	*realNet
	chain      beaconmock.Chain
	beacon     *beaconmock.Node
	url        string
	checkpoint common.Hash
}

func newLightNet(t *testing.T) *lightNet {
	t.Parallel()
	net := &lightNet{
		realNet: newRealNet(t, realGenesis(func(c *params.ChainConfig) { c.ChainID = params.HoodiChainConfig.ChainID }), 1),
		chain:   beaconmock.Chain{Config: beaconparams.HoodiLightConfig}, beacon: new(beaconmock.Node),
	}
	server := httptest.NewServer(net.beacon)
	t.Cleanup(server.Close)
	net.url = server.URL + "/" + upstreamKey
	net.checkpoint = net.beacon.AddCheckpoint(net.chain, beaconmock.Block{Slot: periodChange - 1024})
	net.beacon.SetCommittee(net.chain.Sign(beaconmock.Update{Head: beaconmock.Block{Slot: periodChange - 1000}}))
	return net
}

func (net *lightNet) withLightClient(c *Config) {
	c.Real.BeaconAPIs, c.Real.BeaconCheckpoint = []string{net.url}, net.checkpoint
}

func inSlot(slot uint64, p payload) beaconmock.Block {
	return beaconmock.Block{Slot: slot, Hash: p.Hash()}
}

func (net *lightNet) signHead(slot uint64, p payload) {
	net.beacon.SetHead(net.chain.Sign(beaconmock.Update{Head: inSlot(slot, p)}))
}

// substitute has the upstream answer for one block with what it has for another, edited.
func (net *lightNet) substitute(asked, other payload, edit *strings.Replacer) {
	net.road.tamper.Store(new(tamperer(func(out http.ResponseWriter, call roadCall, honest []byte) {
		if len(call.Params) == 0 || !bytes.Contains(call.Params[0], []byte(asked.Hash().Hex())) {
			_, _ = out.Write(honest)
			return
		}
		args := []any{other.Hash()}
		for _, param := range call.Params[1:] {
			args = append(args, param)
		}
		result := json.RawMessage("null")
		_ = net.geth.Call(&result, call.Method, args...) // null will do then
		fmt.Fprintf(out, `{"jsonrpc":"2.0","id":%s,"result":%s}`, call.ID, edit.Replace(string(result)))
	})))
}

// awaitWarningAt waits for a warning, and checks that the head is still a given block.
func (n *testNode) awaitWarningAt(t *testing.T, text string, head payload) {
	t.Helper()
	waitFor(t, fmt.Sprintf("%s to warn of %q", n.name, text), func() bool { return strings.Contains(fmt.Sprint(n.Status().Warnings), text) })
	if got := n.ledger.HeadRef(); got.Hash != head.Hash() {
		t.Fatalf("with %q, the head of %s is %v", text, n.name, got)
	}
	if strings.Contains(fmt.Sprint(n.Status().Warnings, n.log), upstreamKey) {
		t.Fatalf("with %q, %s shows a URL's key", text, n.name)
	}
}

// The upstream's head is 5 throughout:
//
//	0 ─ 1 ─ 2 ─ 3 ─ 4 ─ 5
//	         ╲
//	          rival
func TestLightClientPicksTheHead(t *testing.T) {
	net := newLightNet(t)
	genesis := net.geth.head
	blocks := net.geth.grow(5)
	provider := net.addProvider(net.withLightClient)
	for _, role := range []protocol.Role{protocol.Shallow, protocol.Stateless} {
		net.add(role, net.withLightClient).dial(t, provider)
	}
	awaitAll := func(head payload) {
		t.Helper()
		for _, n := range net.nodes {
			n.awaitHead(t, head)
		}
	}
	provider.awaitWarningAt(t, "verified no head yet: optimistic_update at http://127.0.0.1", genesis)
	net.signHead(periodChange-10, blocks[1])
	awaitAll(blocks[1])

	finalized := inSlot(periodChange-64, blocks[0])
	net.beacon.SetHead(net.chain.Sign(beaconmock.Update{Head: inSlot(periodChange+1, blocks[3]), Finalized: finalized}))
	awaitAll(blocks[3])
	for _, n := range net.nodes {
		for _, tag := range []rpc.BlockNumber{rpc.SafeBlockNumber, rpc.FinalizedBlockNumber} {
			waitFor(t, fmt.Sprintf("%s to know the %s block", n.name, tag), func() bool {
				header, err := n.client.HeaderByNumber(t.Context(), big.NewInt(tag.Int64()))
				return err == nil && header.Hash() == finalized.Hash
			})
		}
		if s := n.Status(); s.HeadSource != status.FromLightClient || s.HeadOnTrust || len(s.Warnings) > 0 {
			t.Errorf("%s has the status %+v", n.name, s)
		}
	}

	rival := net.geth.child(blocks[1])
	net.geth.offer(rival)
	net.signHead(periodChange+2, rival)
	awaitAll(rival)

	// After a restart, the beacon node replays the head that was abandoned.
	provider.stop()
	net.signHead(periodChange+1, blocks[3])
	stored := net.beacon.AddCheckpoint(net.chain, finalized)
	net.restart(provider)
	provider.awaitWarningAt(t, "the beacon node is behind", rival)
	provider.log.await(t, fmt.Sprintf("checkpoint=%s slot", stored))
	net.signHead(periodChange+3, blocks[4])
	provider.awaitHead(t, blocks[4])
}

func TestLightClientAmongLiars(t *testing.T) {
	net := newLightNet(t)
	blocks := net.geth.grow(3)
	n := net.addProvider(net.withLightClient)
	net.signHead(periodChange-100, blocks[0])
	n.awaitHead(t, blocks[0])

	next := beaconmock.Update{Head: inSlot(periodChange-99, blocks[1])}
	net.beacon.SetHead(beaconmock.Chain{Config: net.chain.Config, Seed: 1}.Sign(next))
	n.awaitWarningAt(t, "invalid header signature", blocks[0])
	next.Signers = beaconparams.SyncCommitteeSupermajority - 1
	net.beacon.SetHead(net.chain.Sign(next))
	n.awaitWarningAt(t, "signers", blocks[0])

	// This head has a wrong state root, which only executing it shows.
	rival := net.geth.child(blocks[0])
	net.geth.offer(rival)
	invalid := rival.altered(func(h *types.Header) { h.Root[0]++ })
	net.substitute(invalid, rival, strings.NewReplacer(rival.Root().Hex(), invalid.Root().Hex(), rival.Hash().Hex(), invalid.Hash().Hex()))
	net.signHead(periodChange-99, invalid)
	n.awaitWarningAt(t, "has signed is invalid", blocks[0])
	n.log.await(t, "level=ERROR")

	// The upstream gives another block for the signed one, which a newer head then supersedes.
	net.substitute(blocks[1], blocks[2], strings.NewReplacer())
	net.signHead(periodChange-98, blocks[1])
	n.awaitWarningAt(t, "cannot be validated yet", blocks[0])
	net.signHead(periodChange-97, rival)
	n.awaitHead(t, rival)
	if errors := strings.Count(n.log.String(), "level=ERROR"); errors != 1 {
		t.Errorf("the log has %d errors", errors)
	}
}

// The node starts afresh above block 1, which the upstream has pruned.
func TestLightClientFinalityBeforeTheFirstBlock(t *testing.T) {
	net := newLightNet(t)
	blocks := net.geth.grow(4)
	net.road.tamper.Store(new(tamperer(func(out http.ResponseWriter, call roadCall, honest []byte) {
		if call.Method == "eth_getBlockByHash" && bytes.Contains(call.Params[0], []byte(blocks[0].Hash().Hex())) {
			refuse(out, call, 4444, "pruned history", "null")
			return
		}
		_, _ = out.Write(honest)
	})))
	n := net.addProvider(net.withLightClient)
	net.beacon.SetHead(net.chain.Sign(beaconmock.Update{Head: inSlot(periodChange-100, blocks[2]), Finalized: inSlot(periodChange-192, blocks[0])}))
	n.awaitHead(t, blocks[2])
	if header, err := n.client.HeaderByNumber(t.Context(), big.NewInt(rpc.FinalizedBlockNumber.Int64())); err == nil {
		t.Errorf("block %d is finalized", header.Number)
	}
	net.beacon.SetHead(net.chain.Sign(beaconmock.Update{Head: inSlot(periodChange-10, blocks[3]), Finalized: inSlot(periodChange-100, blocks[2])}))
	waitFor(t, "finality", func() bool {
		finalized, _ := n.ledger.Finalized()
		return finalized.Hash == blocks[2].Hash()
	})
}

func TestLightClientSettings(t *testing.T) {
	net := newLightNet(t)
	for want, adjust := range map[string]func(*Config){
		"--beacon-api or --jwt-secret":   withEngine,
		"--beacon-api or --follow-peers": onTrust,
		"is a devnet's":                  func(c *Config) { c.Genesis = testGenesis(t, 1, slotTime) },
		"none for chain id 4242":         func(c *Config) { c.Genesis = realGenesis(nil) },
		"no effect without --beacon-api": func(c *Config) { c.Real.BeaconAPIs = nil },
		"--beacon-api: the node's URL":   func(c *Config) { c.Real.BeaconAPIs = []string{"ws" + net.url[len("http"):]} },
	} {
		config := testConfig(net.genesis, protocol.Shallow, 0, t.TempDir())
		net.withLightClient(&config)
		adjust(&config)
		if _, err := Start(t.Context(), config); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), upstreamKey) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
