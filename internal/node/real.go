package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/pool"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/serve"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/upstream"
)

const (
	// slotTime is that of Ethereum's networks. It only paces the pool's reviews.
	slotTime = 12 * time.Second
	// probeTime is how long the start waits to hear which chain the upstreams are on.
	probeTime = 3 * time.Second
)

// RealConfig is what a node needs on a real network: any that is not a devnet.
type RealConfig struct {
	Upstreams   []string // a provider's full nodes, best first
	FollowPeers bool     // take the head on trust from the peers that are dialled

	JWTSecret     []byte // nil if there is no consensus client
	EngineAddress string
	EngineHosts   []string // as RPCHosts

	engineWait, patience time.Duration // shorter in tests
}

// headSource returns who picks the head, or "" if nobody does.
func (c *Config) headSource() status.HeadSource {
	switch {
	case c.Genesis.IsDevnet():
		return status.FromSlots
	case c.Real.JWTSecret != nil:
		return status.FromConsensus
	case len(c.Real.Upstreams) > 0:
		return status.FromUpstream
	case c.Real.FollowPeers:
		return status.FromPeers
	}
	return ""
}

// realNetwork is the parts that a node has only on a real network.
type realNetwork struct {
	node     *Node
	finality follow.Finality
	client   *upstream.Client // nil unless the node is a provider

	engine   *webServer // nil if there is no consensus client
	listener net.Listener
}

// openReal refuses an upstream of another chain, but not one that is down.
func (n *Node) openReal(ctx context.Context) (_ *realNetwork, err error) {
	r := &realNetwork{node: n}
	if len(n.config.Real.Upstreams) == 0 {
		return r, nil
	}
	if r.client, err = upstream.New(n.config.Real.Upstreams...); err != nil {
		return nil, fmt.Errorf("--upstream: %w", err)
	}
	n.closers = append(n.closers, func() error { r.client.Close(); return nil })
	r.client.RequireChain(n.config.Genesis.Ethereum.Config.ChainID.Uint64())
	ctx, cancel := context.WithTimeout(ctx, probeTime)
	defer cancel()
	switch _, err := r.client.Head(ctx); {
	case errors.Is(err, upstream.ErrWrongChain):
		return nil, fmt.Errorf("--upstream: %w", err)
	case err != nil:
		n.config.Log.Warn("No upstream answers yet; will keep trying", "err", err)
	}
	return r, nil
}

// adapt changes a devnet's parts into a real network's. It needs the node's reader.
func (r *realNetwork) adapt(pooling *pool.Config, following *follow.Config, serving *serve.Config) {
	pooling.BlockTime, pooling.Forward, serving.Forward = slotTime, r.forward, r.forwardForPeer
	serving.AnswerState = nil // no peer builds blocks
	following.Finality, following.Patience = &r.finality, r.node.config.Real.patience
	if r.client != nil {
		following.Supplier, r.node.reader.Upstream = follow.NewUpstream(r.client), r.client
	}
}

// start adds the task of whoever picks the head.
func (r *realNetwork) start(ctx context.Context) {
	const warning = "There is no consensus client: blocks are validated, but the choice of chain is taken on trust"
	switch n := r.node; n.config.headSource() {
	case status.FromConsensus:
		n.config.Log.Info("Waiting for a consensus client", "engine", n.Engine())
		n.tasks.Go(func() error { return r.engine.run(ctx, r.listener) })
	case status.FromUpstream:
		n.config.Log.Warn(warning, "from", r.client.String())
		n.tasks.Go(func() error { n.follower.FollowUpstream(ctx, r.client); return nil })
	default:
		n.config.Log.Warn(warning, "from", "--peers")
		n.tasks.Go(func() error { n.follower.FollowPeers(ctx, r.givenPeers); return nil })
	}
}

// givenPeers leaves out strangers: anyone can connect, but not pick the chain.
func (r *realNetwork) givenPeers() []*protocol.Peer {
	orders := r.node.orders.Load()
	return slices.DeleteFunc(r.node.network.All(), func(peer *protocol.Peer) bool {
		return orders == nil || !slices.ContainsFunc(orders.Peers, func(given *enode.Node) bool { return given.ID() == peer.ID() })
	})
}

// forward passes a wallet's transaction on, towards an upstream.
func (r *realNetwork) forward(ctx context.Context, tx *types.Transaction) error {
	raw, err := tx.MarshalBinary()
	if err != nil {
		return err
	}
	return r.send(ctx, raw, protocol.Provider, protocol.Shallow, protocol.Stateless)
}

// forwardForPeer asks only providers, who ask no peer, so nothing goes round in circles.
func (r *realNetwork) forwardForPeer(ctx context.Context, raw []byte) *protocol.Verdict {
	err := r.send(ctx, raw, protocol.Provider)
	if err == nil {
		return &protocol.Verdict{Accepted: true}
	}
	if refusal, ok := errors.AsType[*upstream.Refusal](err); ok {
		return &protocol.Verdict{Code: uint32(refusal.Code), Message: refusal.Message, Data: refusal.Data}
	}
	verdict, _ := errors.AsType[*protocol.Verdict](err)
	return verdict
}

// send returns an upstream's refusal as it is, so that a wallet can match on it.
func (r *realNetwork) send(ctx context.Context, raw []byte, roles ...protocol.Role) error {
	if r.client != nil {
		ctx, cancel := context.WithTimeout(ctx, protocol.Timeout)
		defer cancel()
		return r.client.SendRawTransaction(ctx, raw)
	}
	// One peer at a time: of two that share an upstream, the quicker answer might
	// be "already known".
	err := errors.New("no peer is connected")
	for _, peer := range r.node.network.WithRoles(roles...) {
		var verdict *protocol.Verdict
		if verdict, err = peer.Submit(ctx, raw); err != nil {
			continue
		}
		if verdict.Accepted {
			return nil
		}
		return verdict
	}
	return fmt.Errorf("cannot pass the transaction on: %w", err)
}

// realServer is a protocol.Server that also answers for blocks which the node
// does not have yet.
type realServer struct {
	protocol.Server
	*realNetwork
}

func (s realServer) await(ctx context.Context, block common.Hash) {
	if s.client != nil {
		s.node.follower.Fetch(ctx, block)
	} else {
		s.node.follower.Await(ctx, block)
	}
}

func (s realServer) Block(ctx context.Context, hash common.Hash) *protocol.Block {
	if block := s.Server.Block(ctx, hash); block != nil || s.client == nil {
		return block
	}
	return s.node.follower.Block(ctx, hash)
}

func (s realServer) Witness(ctx context.Context, query protocol.GetWitness, version protocol.Version) []byte {
	if query.Kind == protocol.Full && s.client != nil {
		witness, err := s.node.follower.FullWitness(ctx, query.Block)
		if err != nil {
			s.node.config.Log.Debug("No full witness for a peer", "block", query.Block.Number, "err", err)
		}
		return witness
	}
	s.await(ctx, query.Block.Hash)
	return s.Server.Witness(ctx, query, version)
}

// A peer may be a block ahead of the node when its wallet asks.
func (s realServer) Proof(ctx context.Context, query protocol.GetProof) [][]byte {
	s.await(ctx, query.Block)
	return s.Server.Proof(ctx, query)
}
