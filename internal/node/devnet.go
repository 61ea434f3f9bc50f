package node

import (
	"context"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/node/build"
	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/fork"
	"github.com/shallownode/shallownode/internal/node/geth"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/pool"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/serve"
	"github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/node/supply"
)

// devnet is the kind of a network with slots and producers of its own.
type devnet struct {
	*Node
	schedule *slots.Schedule
	keepsAll bool
	longest  *follow.Devnet
	gossip   *pool.Gossip
	builder  *build.Builder // nil unless the node builds on its cache
	fork     *fork.State    // nil unless the node is a fork's provider
}

func newDevnet(n *Node) *devnet {
	return &devnet{Node: n, schedule: slots.NewSchedule(n.config.Genesis)}
}

func (d *devnet) configure(ctx context.Context, chain *ledger.Config, supplying *supply.Config) (err error) {
	chain.Chooser, chain.Returns = d.schedule, store.ReturnAll
	switch {
	case !d.config.hasAllState():
	case d.config.Genesis.Fork != nil:
		if err := d.openFork(ctx); err != nil {
			return err
		}
		chain.Full, chain.History, chain.Gather, supplying.Gather = d.fork, 0, d.gatherForFork, d.fork.GatherDraft
	default:
		if d.geth, err = geth.Start(d.config.Datadir, d.config.Genesis, chain.Genesis.Hash(), d.store.Head().Number > 0, d.config.Log); err != nil {
			return d.store.Explain(err)
		}
		d.closers = append(d.closers, d.geth.Close)
		d.loops = append(d.loops, d.geth.Watch)
		chain.Full, chain.History = d.geth, 0
	}
	d.keepsAll = chain.History == 0
	return nil
}

func (d *devnet) assemble(following follow.Config, pooling pool.Config, serving serve.Config) (err error) {
	if d.fork != nil {
		d.reader.Upstream, d.reader.Guesses, serving.Fork = d.fork, fetch.Guesses{Remote: d.fork}, d.fork
	}
	pooling.AsMined = d.config.Genesis.Fork != nil
	d.longest, d.gossip = follow.NewDevnet(following, d.schedule, d.keepsAll), pool.NewGossip(pooling)
	d.follower, d.pool = d.longest, d.gossip.Pool
	if d.geth != nil {
		d.geth.Pending = d.pool.Pending
	}
	if d.config.ProducerKey != nil {
		d.addLoops(d.produce)
	}
	if d.config.buildsOnCache() {
		d.builder = d.newBuilder()
		d.addLoops(d.rehearse, d.watchProviders)
	}
	serving.Vouch, serving.AnswerState = serve.Endorsed(d.store, d.schedule.Majority()), d.supply.State
	d.server, err = serve.New(serving)
	return err
}

func (*devnet) listen() error { return nil }

func (d *devnet) serve(peer *protocol.Peer) error {
	in := inboxes{d.longest, d.longest.NewInbox(peer), d.gossip.NewInbox(peer)}
	defer in.blocks.Close()
	var loops sync.WaitGroup
	defer loops.Wait()
	loops.Go(func() { peer.Drop(in.blocks.Run(peer.Context())) })
	loops.Go(func() { peer.Drop(in.transactions.Run(peer.Context())) })
	loops.Go(func() { in.transactions.Relay(peer.Context()) })
	d.longest.Wake()
	return peer.Run(in, d.server)
}

// inboxes take what one peer sends unasked.
type inboxes struct {
	follower     *follow.Devnet
	blocks       *follow.Inbox
	transactions *pool.Inbox
}

func (in inboxes) OnHead()                                   { in.follower.Wake() }
func (in inboxes) OnBlock(block *protocol.Block)             { in.blocks.Put(block) }
func (in inboxes) OnTransactions(txs []protocol.Transaction) { in.transactions.Put(txs) }

func (d *devnet) blockTime() time.Duration           { return d.schedule.BlockTime() }
func (d *devnet) slotOf(header *types.Header) uint64 { return d.schedule.Slot(header) }
func (*devnet) headSource() status.HeadSource        { return status.FromSlots }
func (d *devnet) queuedBytes() int64                 { return d.longest.QueuedBytes() }

// onSkip does not warn: a snapshot is how a node usually joins a devnet.
func (d *devnet) onSkip(blocks status.Range) {
	d.config.Log.Info("Started from a snapshot: these blocks were not validated", "from", blocks.From, "to", blocks.To)
}

// doubts has none for the only producer, which needs nobody to know the chain.
func (d *devnet) doubts() []doubt {
	if alone := d.config.ProducerKey != nil && len(d.config.Genesis.Producers) == 1; !alone && len(d.network.All()) == 0 {
		return []doubt{{text: noPeer}}
	}
	return nil
}
