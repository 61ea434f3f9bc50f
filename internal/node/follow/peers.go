package follow

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/formats/accesslist"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/gather"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

// A shortfall is a block that needed more than a stripped witness. The caches are
// suspect after shortfallLimit of them, each within shortfallSpan blocks of the last.
const (
	shortfallLimit = 3
	shortfallSpan  = 64
)

// peerFetcher is the Fetcher of a node that has no upstream. No witness is held
// against a peer: it may be our own cache that is wrong.
type peerFetcher struct {
	Config
	fullerWitnesses atomic.Uint64

	mu            sync.Mutex
	shortfalls    int
	lastShortfall uint64
	helper        *protocol.Peer // who made up for the last shortfall, or nil
}

// all returns the peers, those first who have a full witness at hand.
func (p *peerFetcher) all() []*protocol.Peer {
	return p.Network.WithRoles(protocol.Producer, protocol.Provider, protocol.Stateless, protocol.Shallow)
}

// Block implements Fetcher.
func (p *peerFetcher) Block(ctx context.Context, hash common.Hash) (block *types.Block, err error) {
	err = peers.Ask(ctx, p.Network, p.all(),
		func(ctx context.Context, peer *protocol.Peer) (*protocol.Block, error) { return peer.Block(ctx, hash) },
		func(answer *protocol.Block) (err error) {
			if err := p.checkLength(answer); err != nil {
				return err
			}
			if block, err = decode(answer); err != nil {
				return protocol.Faultf("the body of block %d: %w", answer.Sealed.Header.Number, err)
			}
			return nil
		})
	return block, err
}

// checkLength comes before a body is decoded. Anyone can put a body under a good
// header, and tiny transactions take many times their length in memory, and a
// signature's time each.
func (c *Config) checkLength(block *protocol.Block) error {
	header, leastGas := block.Sealed.Header, params.TxGas
	if c.Rules.IsAmsterdam(header.Number, header.Time) {
		leastGas /= 8 // well below what a transaction costs from then on
	}
	if count, most := uint64(block.Transactions()), header.GasLimit/leastGas; count > most {
		return protocol.Faultf("the body of block %d has %d transactions: its gas limit allows %d", header.Number, count, most)
	}
	return nil
}

// decode checks the body, so that the next peer is asked if it is wrong. A wrong access
// list is only left off.
func decode(encoded *protocol.Block) (*types.Block, error) {
	var body types.Body
	if err := rlp.DecodeBytes(encoded.Body, &body); err != nil {
		return nil, err
	}
	header := encoded.Sealed.Header
	block := types.NewBlockWithHeader(header).WithBody(body)
	if execution.CheckBody(block, header, nil) != nil {
		return nil, errors.New("it does not match the header")
	}
	return accesslist.Attach(block, encoded.AccessList), nil
}

// Witness implements Fetcher. It asks the peers of our origin for a stripped
// witness, and failing that anyone for a full one.
func (p *peerFetcher) Witness(ctx context.Context, block *types.Block, parent *Parent, accept Accept) error {
	stripped := parent != nil && p.Needs == protocol.Stripped
	if stripped {
		if _, err := p.ask(ctx, p.ofOrigin(parent.Origin), block, parent, protocol.Stripped, accept); err == nil {
			return nil
		}
	}
	helper, err := p.ask(ctx, p.all(), block, parent, protocol.Full, accept)
	if err == nil && stripped && p.Ledger.Invalid(block.Hash()) == nil {
		p.noteShortfall(block, helper)
	}
	return err
}

// withheld is Witness for a devnet's block that came without its witness, which is
// no shortfall.
func (p *peerFetcher) withheld(ctx context.Context, block *types.Block, parent *Parent, accept Accept) error {
	_, err := p.ask(ctx, p.all(), block, parent, p.Needs, accept)
	if err != nil && p.Needs == protocol.Stripped {
		return p.fuller(ctx, block, parent, accept)
	}
	return err
}

// fuller is Witness for a block whose own witness fell short. It tries full ones,
// and then, in case only the first copy was bad, stripped ones.
func (p *peerFetcher) fuller(ctx context.Context, block *types.Block, parent *Parent, accept Accept) error {
	helper, err := p.ask(ctx, p.all(), block, parent, protocol.Full, accept)
	if err != nil && p.Needs == protocol.Stripped {
		helper, err = p.ask(ctx, p.all(), block, parent, protocol.Stripped, accept)
	}
	// Without a full witness to go on with, a new snapshot is the only way out.
	if err != nil || p.Ledger.Invalid(block.Hash()) == nil {
		p.noteShortfall(block, helper)
	}
	return err
}

// ofOrigin returns the peers whose stripped witnesses fit. Where there is a
// provider, other shallow nodes do not count: they may be waiting for us.
func (p *peerFetcher) ofOrigin(origin blockid.Ref) []*protocol.Peer {
	found := p.Network.WithRoles(protocol.Provider)
	if len(found) == 0 {
		found = p.Network.WithRoles(protocol.Shallow)
	}
	return slices.DeleteFunc(found, func(peer *protocol.Peer) bool { return !hasOrigin(peer, origin) })
}

func hasOrigin(peer *protocol.Peer, origin blockid.Ref) bool {
	theirs := peer.Milestones().Origin
	return theirs == origin || theirs.Number == 0 && origin.Number == 0 // the genesis has two names
}

// ask returns the peer whose witness was accepted.
func (p *peerFetcher) ask(ctx context.Context, candidates []*protocol.Peer, block *types.Block, parent *Parent, kind protocol.WitnessKind, accept Accept) (*protocol.Peer, error) {
	request := gather.Request{Block: block, Kind: kind}
	if parent != nil {
		request.Parent = parent.State
	}
	return p.Gatherer.Ask(ctx, candidates, request, accept)
}

// noteShortfall takes the peer whose witness was enough in the end, or nil.
func (p *peerFetcher) noteShortfall(block *types.Block, helper *protocol.Peer) {
	if helper != nil {
		p.fullerWitnesses.Add(1)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if block.NumberU64() > p.lastShortfall+shortfallSpan {
		p.shortfalls = 0
	}
	p.shortfalls, p.lastShortfall, p.helper = p.shortfalls+1, block.NumberU64(), helper
}

// suspectsCaches also returns the peer that made up for the last shortfall, or nil.
func (p *peerFetcher) suspectsCaches() (helper *protocol.Peer, suspect bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.helper, p.Needs == protocol.Stripped && p.shortfalls >= shortfallLimit
}

func (p *peerFetcher) clearShortfalls() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.shortfalls, p.helper = 0, nil
}
