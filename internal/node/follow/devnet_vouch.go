package follow

import (
	"cmp"
	"context"
	"errors"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

var errNoVoucher = errors.New("its chain ends in one block too many of a producer at one height")

// gate keeps a dishonest producer from filling the disk of a node that has the
// full state. Other nodes delete side branches, but an archive cannot give back
// the state of a block that it has executed.
//
// Refusing a producer's third block at a height would not do: that may be the
// one which the others have built on. So a fetched block is executed if it has a
// voucher: itself or a descendant, which would make a better head than ours and
// is within its producer's blocksPerAuthorship.
//
//	… ─ o ─ o ─ head
//	     └─ a ─ b ─ v      v vouches for a and b, whoever made them
//
// Vouchers are near the head or above it, and there are only so many for each
// height. So side branches grow with the chain, and not with a producer's will.
//
// A nil gate passes everything.
type gate struct {
	devnet  *Devnet
	vouched []common.Hash // the blocks still to come up to the first voucher
}

// scout reads the seals of a peer's blocks after anchor, of which first holds
// some, up to a voucher. It keeps only hashes, since a fork may be of any depth.
func (d *Devnet) scout(ctx context.Context, peer *protocol.Peer, anchor blockid.Ref, first []*protocol.Block) (*gate, error) {
	if d.Needs != protocol.NoWitness {
		return nil, nil
	}
	g, head := &gate{devnet: d}, d.Ledger.HeadRef()
	last, lastTime, verdict := anchor, uint64(0), errNoBetter
	err := d.fetch(ctx, peer, anchor, first, func(blocks []*protocol.Block) (more bool) {
		for _, block := range blocks {
			header := block.Sealed.Header
			err := d.checkNext(last, block)
			// Time must rise, so that one slot cannot make a chain of any length.
			if err == nil && header.Time <= lastTime {
				err = protocol.Faultf("block %d is no later than its parent", header.Number)
			}
			if err != nil {
				verdict = err
				return false
			}
			last, lastTime = blockid.Of(header), header.Time
			g.vouched = append(g.vouched, last.Hash)
			if last.Better(head) {
				if verdict = errNoVoucher; d.admit(header) {
					verdict = nil
					return false
				}
			}
		}
		return true
	})
	return g, cmp.Or(err, verdict)
}

// passes takes the blocks of a chain in order. Those after the first voucher are
// above the head, and vouch for themselves. If one cannot, the next sync scouts on.
func (g *gate) passes(header *types.Header) bool {
	switch {
	case g == nil:
		return true
	case len(g.vouched) == 0:
		return g.devnet.admit(header)
	}
	want := g.vouched[0]
	g.vouched = g.vouched[1:]
	return header.Hash() == want
}
