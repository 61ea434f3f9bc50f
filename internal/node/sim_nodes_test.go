package node

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/p2p"
	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/engine"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

// simulation is whole nodes in a synctest bubble: they have data directories, but
// pipes for sockets, and a clock that jumps whenever all of them wait.
type simulation struct {
	*world
	t        *testing.T
	upstream *simUpstream
}

// simulate runs a test in a bubble, beside an upstream that is at the genesis.
//
// Such a test must not be parallel. Package proof pools zstd codecs, and one that
// was made in a bubble has channels that are fatal to use anywhere else. Two
// collections empty the pools.
func simulate(t *testing.T, test func(*simulation)) {
	defer runtime.GC()
	defer runtime.GC()
	defer slog.SetLogLoggerLevel(slog.SetLogLoggerLevel(slog.LevelError)) // package upstream warns of each retry
	w := theWorld(t)
	synctest.Test(t, func(t *testing.T) {
		upstream := &simUpstream{world: w, calls: make(map[string]int)}
		upstream.head, upstream.finalized = w.trunk[0], w.trunk[0]
		t.Cleanup(func() { sleep(lingering) })
		test(&simulation{w, t, upstream})
	})
}

// simNode is a node through all its restarts.
type simNode struct {
	*Node
	sim    *simulation
	config Config
	log    *logBuffer
	api    *engine.API
	cancel context.CancelFunc
	pipes  sync.WaitGroup

	// writesLeft counts down to the write at which the node is killed. Below 1, there is none.
	writesLeft  atomic.Int64
	validated   sync.Map // the hashes of the blocks that it has reported
	validations atomic.Int64
}

// maxValidations is several times what any test needs of a node.
const maxValidations = 5000

var errKilled = errors.New("killed")

func (s *simulation) add(role protocol.Role, adjust ...func(*Config)) *simNode {
	n := &simNode{sim: s, config: testConfig(s.genesis, role, 0, s.t.TempDir()), log: new(logBuffer)}
	n.config.Log = slog.New(slog.NewTextHandler(n.log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	n.config.Report = oneAtATime(func(event control.Event) {
		if event.Block != nil {
			n.validated.Store(event.Block.Hash, true)
			if n.validations.Add(1) == maxValidations {
				s.t.Errorf("the %s node goes round in circles", role)
				n.writesLeft.Store(1) // or the bubble's clock would never move again
			}
		}
	})
	if role == protocol.Provider {
		n.config.Real.Upstreams, n.config.Real.transport = []string{"http://upstream.invalid"}, s.upstream
	}
	for _, f := range adjust {
		f(&n.config)
	}
	s.t.Cleanup(func() {
		if n.stop(); s.t.Failed() {
			s.t.Logf("the end of the log of the %s node:\n%s", role, n.log.tail(60))
		}
	})
	n.start()
	return n
}

// start is Start without the ports. A node that is killed while it starts is started again.
func (n *simNode) start() {
	t := n.sim.t
	ctx, cancel := context.WithCancel(context.Background())
	n.Node, n.cancel = &Node{config: n.config}, cancel
	if err := errors.Join(n.config.check(), n.openStore(ctx)); err != nil {
		n.cancel = nil
		t.Fatal(errors.Join(err, n.close()))
	}
	n.store.BeforeEachWrite(func() error {
		if n.writesLeft.Add(-1) == 0 {
			return errKilled
		}
		return nil
	})
	if err := n.assemble(ctx); err != nil {
		n.cancel = nil
		if cancel(); n.close() != nil || !errors.Is(err, errKilled) {
			t.Fatal(err)
		}
		n.start()
		return
	}
	n.network.SetPlan(peers.Plan{})
	n.api = n.kind.(*realNetwork).engineAPI()
	n.run(ctx)
}

func (n *simNode) stop() {
	if n.cancel == nil {
		return
	}
	n.cancel()
	n.cancel = nil
	n.pipes.Wait()
	if err := n.Wait(); err != nil && !errors.Is(err, errKilled) {
		n.sim.t.Errorf("the %s node has stopped: %v", n.config.Role, err)
	}
}

func (n *simNode) restart() {
	n.stop()
	n.start()
}

// connect gives a node a peer, and returns what ends the connection.
func (n *simNode) connect(peer *simNode) (disconnect func()) {
	n.orders.Store(&control.Orders{Peers: []*enode.Node{peer.Enode()}})
	attach := func(local, remote *simNode, end *p2p.MsgPipeRW) {
		link := protocol.Link{ID: remote.Enode().ID(), Version: protocol.Version4, MsgReadWriter: end, Close: func() { end.Close() }}
		network := local.network
		local.pipes.Go(func() { _ = network.Attach(new(net.TCPAddr), link) }) // the status counts faults
	}
	ours, theirs := p2p.MsgPipe()
	attach(n, peer, ours)
	attach(peer, n, theirs)
	synctest.Wait()
	return func() {
		ours.Close()
		synctest.Wait()
	}
}

func (n *simNode) head() *worldBlock { return n.sim.blocks[n.ledger.HeadRef().Hash] }

func (n *simNode) hasValidated(block *worldBlock) bool {
	_, validated := n.validated.Load(block.Hash())
	return validated
}

// offer sends a payload, and returns its status.
func (n *simNode) offer(p payload) string {
	n.sim.t.Helper()
	method, args := p.call()
	newPayload := n.api.NewPayloadV4
	if method == "engine_newPayloadV5" {
		newPayload = n.api.NewPayloadV5
	}
	answer, err := newPayload(n.sim.t.Context(), *args[0].(*spec.ExecutableData), args[1].([]common.Hash), p.BeaconRoot(), args[3].([]hexutil.Bytes))
	if err != nil {
		n.sim.t.Fatalf("%s of block %d: %v", method, p.Number(), err)
	}
	return answer.Status
}

// choose sends a fork-choice update, and returns its status. The finalized block may be nil.
func (n *simNode) choose(head common.Hash, finalized *worldBlock) string {
	n.sim.t.Helper()
	state := spec.ForkchoiceStateV1{HeadBlockHash: head}
	if finalized != nil {
		state.SafeBlockHash, state.FinalizedBlockHash = finalized.Hash(), finalized.Hash()
	}
	answer, err := n.api.ForkchoiceUpdatedV4(n.sim.t.Context(), state, nil, nil)
	if err != nil {
		n.sim.t.Fatalf("the fork choice of %s: %v", head.TerminalString(), err)
	}
	return answer.PayloadStatus.Status
}
