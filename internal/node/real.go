package node

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/lightclient"
	"github.com/shallownode/shallownode/internal/node/pool"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/serve"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/node/supply"
)

const (
	// slotTime is that of Ethereum's networks. It only paces the node's checks.
	slotTime = 12 * time.Second
	// silenceLimit is how long a consensus client may name no head, and stillnessLimit
	// how long the head may stay where it is, before the node doubts it.
	silenceLimit   = time.Minute
	stillnessLimit = 2 * time.Minute
)

// RealConfig is what a node needs on a real network: any that is not a devnet.
type RealConfig struct {
	Upstreams   []string // a provider's full nodes, best first
	BeaconAPIs  []string // the beacon nodes from which a light client picks the head, best first
	FollowPeers bool     // take the head on trust from the peers that are dialled

	BeaconCheckpoint common.Hash // where the light client starts; zero for the built-in one

	JWTSecret     []byte // nil if there is no consensus client
	EngineAddress string
	EngineHosts   []string // as RPCHosts

	// For tests: shorter waits, and a way to the upstream and its witnesses without sockets.
	engineWait, patience time.Duration
	transport            http.RoundTripper
	fetcher              follow.Fetcher
}

// realNetwork is the kind of a network whose blocks are made and chosen elsewhere.
type realNetwork struct {
	*Node
	upstream *watchedUpstream    // nil unless the node is a provider
	light    *lightclient.Client // nil unless it picks the head
	real     *follow.Real
	answers  protocol.Server
}

func newRealNetwork(ctx context.Context, n *Node) (r *realNetwork, err error) {
	r = &realNetwork{Node: n}
	if len(n.config.Real.BeaconAPIs) > 0 {
		if r.light, err = openLightClient(n); err != nil {
			return nil, err
		}
	}
	if n.config.hasAllState() {
		r.upstream, err = openUpstream(ctx, n)
	}
	return r, err
}

func (r *realNetwork) configure(_ context.Context, chain *ledger.Config, _ *supply.Config) error {
	// Strangers' transactions are still in the network's pools.
	chain.Chooser, chain.Returns = follow.Told{Store: r.store}, store.ReturnOwn
	return nil
}

func (r *realNetwork) assemble(following follow.Config, pooling pool.Config, serving serve.Config) (err error) {
	serving.Vouch, serving.Forward = serve.Unvouched, r.forwardForPeer
	if r.upstream != nil {
		err = r.assembleProvider(following, serving)
	} else {
		r.real = follow.NewReal(following, r.config.Real.fetcher, r.config.Real.patience)
		r.server, err = serve.New(serving)
		r.answers = serve.Waiting{Server: r.server, Await: r.real.Await}
	}
	r.follower, r.pool = r.real, pool.NewForwarding(pooling, r.forward)

	const warning = "There is no consensus client: blocks are validated, but the choice of chain is taken on trust"
	switch r.headSource() {
	case status.FromLightClient:
		r.addLoops(r.light.Run, func(ctx context.Context) { r.real.FollowSigned(ctx, r.signedChoice) })
	case status.FromUpstream:
		r.addLoops(func(ctx context.Context) {
			r.config.Log.Warn(warning, "from", r.upstream.String())
			r.real.FollowUpstream(ctx, r.upstream.Client)
		})
	case status.FromPeers:
		r.addLoops(func(ctx context.Context) {
			r.config.Log.Warn(warning, "from", "--peers")
			r.real.FollowPeers(ctx, r.givenPeers)
		})
	}
	return err
}

// givenPeers leaves out strangers: anyone can connect, but not pick the chain.
func (r *realNetwork) givenPeers() []*protocol.Peer {
	orders := r.orders.Load()
	return slices.DeleteFunc(r.network.All(), func(peer *protocol.Peer) bool {
		return orders == nil || !slices.ContainsFunc(orders.Peers, func(given *enode.Node) bool { return given.ID() == peer.ID() })
	})
}

func (r *realNetwork) serve(peer *protocol.Peer) error { return peer.Run(deaf{}, r.answers) }

// deaf takes nothing that a peer sends unasked. A block has no seal here, and
// transactions are not relayed.
type deaf struct{}

func (deaf) OnHead()                               {}
func (deaf) OnBlock(*protocol.Block)               {}
func (deaf) OnTransactions([]protocol.Transaction) {}

func (*realNetwork) blockTime() time.Duration    { return slotTime }
func (*realNetwork) slotOf(*types.Header) uint64 { return 0 }
func (*realNetwork) queuedBytes() int64          { return 0 }

func (r *realNetwork) headSource() status.HeadSource {
	switch {
	case r.config.Real.JWTSecret != nil:
		return status.FromConsensus
	case r.light != nil:
		return status.FromLightClient
	case r.upstream != nil:
		return status.FromUpstream
	}
	return status.FromPeers
}

func (r *realNetwork) onSkip(blocks status.Range) {
	r.config.Log.Warn("Started afresh: these blocks were not validated", "from", blocks.From, "to", blocks.To)
}

func (r *realNetwork) doubts() (doubts []doubt) {
	add := func(applies bool, text string, cause error) {
		if applies {
			doubts = append(doubts, doubt{text, cause})
		}
	}
	if r.upstream != nil {
		err := r.upstream.Err()
		add(err != nil, "no upstream answers", err)
	} else {
		add(len(r.network.All()) == 0, noPeer, nil)
	}
	if r.light != nil {
		doubts = append(doubts, r.lightClientDoubts()...)
	}
	progress, source, noBlock := r.real.Progress(), r.headSource(), r.ledger.HeadRef().Number == 0
	silent := source == status.FromConsensus && time.Since(progress.Named) > silenceLimit
	add(silent, "there is no word from the consensus client", nil)
	add(!silent && progress.Named.IsZero() && !noBlock, "no head has been named since the node started", nil)
	add(noBlock, "the node has no block yet", nil)
	add(progress.Stuck != nil, "the head that was named cannot be validated yet", progress.Stuck)
	add(progress.UnknownFork || r.real.PastUnknownFork(), follow.ErrUnknownFork.Error(), nil)
	add(len(doubts) == 0 && time.Since(progress.Moved) > stillnessLimit, "the head has not moved for over two minutes", nil)
	return doubts
}
