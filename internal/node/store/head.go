package store

import (
	"cmp"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/syndtr/goleveldb/leveldb"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/status"
)

// rememberedSkips is the number of ranges that Skipped returns at most.
const rememberedSkips = 16

// Finality is the head's ancestors that were named as safe and as finalized.
// Each is zero if it is not known.
type Finality struct {
	Safe, Finalized blockid.Ref
}

// Returns says which transactions of an abandoned block wait again.
type Returns bool

const (
	// ReturnAll is for a network in which no other pool may have them.
	ReturnAll Returns = false
	// ReturnOwn returns only those that waited here before they were included.
	ReturnOwn Returns = true
)

// Move is a change of the canonical chain.
type Move struct {
	Head blockid.Ref
	// Where a block of Finality is zero, the last one stands while it is on the chain.
	Finality
	Takeover *Takeover // nil if the caches stay the node's own
	Returns  Returns
}

// Change is what a new head did to the canonical chain.
type Change struct {
	// Abandoned is the number of blocks that left the chain.
	Abandoned int
	// Returned are the transactions of those blocks that wait in the store again.
	// The new chain lacks them.
	Returned types.Transactions
	// Included are the transactions that joined the chain. They wait no more.
	Included types.Transactions
	// Skipped are the blocks that the head has passed without their being validated, or nil.
	Skipped *status.Range
}

// SetHead makes a block the head that is stored, or is the takeover's. All of the
// move is one write. In it, transactions also move between the chain and those
// that wait, so none is ever in neither.
//
// If the new chain does not reach the old one, the old one is forgotten. Then the
// takeover's headers tell which of its blocks were abandoned.
func (s *Store) SetHead(move Move) (Change, error) {
	s.awaitWitness()
	s.mu.Lock()
	defer s.mu.Unlock()
	adopted, fork, linked := s.route(move)
	batch, next := new(leveldb.Batch), s.chain
	var start Start
	var obsolete []string
	if move.Takeover != nil {
		next.Generation++
		start, obsolete = move.Takeover.Start, move.Takeover.stage(batch, next.Generation)
	}

	// Blocks from this number up are not the old chain's, as far as can be told.
	parting := fork.Number + 1
	if !linked && start.SkippedFrom > 0 {
		parting = min(parting, start.SkippedFrom)
	}
	for _, header := range start.Headers {
		if old, held := s.Canonical(header.Number.Uint64()); held && !linked && old.Hash != header.Hash() {
			parting = min(parting, old.Number)
		}
	}
	oldest := max(s.first+1, s.chain.Oldest)
	if linked {
		oldest = max(oldest, parting)
	}
	change := s.leave(batch, oldest, parting, move.Returns)
	s.join(batch, adopted, move, &change)

	next.Head, next.Skipped = move.Head, rangesBelow(s.chain.Skipped, fork.Number+1)
	next.Safe, next.Finalized = cmp.Or(move.Safe, below(next.Safe, parting)), cmp.Or(move.Finalized, below(next.Finalized, parting))
	switch {
	case linked && fork.Number == s.first:
		next.Oldest = s.first
	case !linked:
		next.Oldest = fork.Number + 1
		if from := max(s.first+1, min(cmp.Or(start.SkippedFrom, s.chain.Head.Number+1), parting, fork.Number)); from <= fork.Number {
			change.Skipped = &status.Range{From: from, To: fork.Number}
			next.Skipped = withRange(next.Skipped, *change.Skipped)
		}
	}
	// A takeover is synced, or a power cut could undo it and not the deletion of the old files.
	if err := s.commit(batch, next, move.Takeover != nil); err != nil {
		return Change{}, err
	}
	if move.Takeover != nil {
		s.checkpoints = move.Takeover.checkpoints()
		s.removeInBackground(obsolete)
	}
	return change, nil
}

// route walks back from the new head to the canonical chain, or else as far as
// blocks are held. It returns the blocks on the way, oldest first, and their parent.
func (s *Store) route(move Move) (blocks []blockid.Ref, fork blockid.Ref, linked bool) {
	for fork = move.Head; ; {
		if linked = s.isCanonical(fork); linked {
			break
		}
		sealed, found := s.Header(fork)
		if staged := move.Takeover.block(fork); staged != nil {
			sealed.Header = staged.Header()
		} else if !found {
			break
		}
		blocks = append(blocks, fork)
		fork = blockid.ParentOf(sealed.Header)
	}
	slices.Reverse(blocks)
	return blocks, fork, linked
}

// leave takes the blocks from one number up off the canonical chain. Those from
// parting up are abandoned, and the others only forgotten.
func (s *Store) leave(batch *leveldb.Batch, from, parting uint64, returns Returns) (change Change) {
	for n := from; n <= s.chain.Head.Number; n++ {
		old, found := s.Canonical(n)
		if !found {
			continue
		}
		txs := s.unindex(batch, old)
		s.markSide(batch, old, s.measure(old))
		if n < parting {
			continue
		}
		if returns == ReturnOwn {
			own, _ := read[[]common.Hash](s, tableOwn.byRef(old))
			txs = slices.DeleteFunc(txs, func(tx *types.Transaction) bool { return !slices.Contains(own, tx.Hash()) })
		}
		change.Abandoned++
		change.Returned = append(change.Returned, txs...)
	}
	return change
}

// join puts blocks on the canonical chain, and settles which transactions wait.
func (s *Store) join(batch *leveldb.Batch, blocks []blockid.Ref, move Move, change *Change) {
	returned := make(map[common.Hash]bool)
	for _, tx := range change.Returned {
		returned[tx.Hash()] = true
	}
	for _, ref := range blocks {
		s.unmarkSide(batch, ref)
		put(s, batch, tableCanonical.byNumber(ref.Number), ref.Hash)
		txs := s.transactions(ref)
		if staged := move.Takeover.block(ref); staged != nil {
			txs = staged.Transactions()
		}
		var own []common.Hash
		for _, tx := range txs {
			hash := tx.Hash()
			if waited := s.unmarkWaiting(batch, hash); move.Returns == ReturnOwn && (waited || returned[hash]) {
				own = append(own, hash)
			}
			put(s, batch, tableIncluded.byHash(hash), ref.Number)
		}
		if len(own) > 0 {
			put(s, batch, tableOwn.byRef(ref), own)
		}
		change.Included = append(change.Included, txs...)
	}
	change.Returned = types.TxDifference(change.Returned, change.Included)
	for _, tx := range change.Returned {
		s.markWaiting(batch, tx)
	}
}

// below returns a block if its number is below a limit, and else zero.
func below(block blockid.Ref, limit uint64) blockid.Ref {
	if block.Number >= limit {
		return blockid.Ref{}
	}
	return block
}

// rangesBelow returns a copy of ranges that is cut off before a number.
func rangesBelow(ranges []status.Range, limit uint64) (cut []status.Range) {
	for _, r := range ranges {
		if r.From < limit {
			cut = append(cut, status.Range{From: r.From, To: min(r.To, limit-1)})
		}
	}
	return cut
}

// withRange adds a range that ends no earlier than the others.
func withRange(ranges []status.Range, last status.Range) []status.Range {
	ranges = rangesBelow(ranges, last.From)
	if n := len(ranges); n > 0 && ranges[n-1].To+1 == last.From {
		last.From, ranges = ranges[n-1].From, ranges[:n-1]
	}
	return append(ranges[max(0, len(ranges)+1-rememberedSkips):], last)
}
