package serve

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/proof"
)

// mostForOlderPeers bounds a witness that is sent whole to a peer who cannot fetch
// parts, unless the node itself takes larger ones. Encoding it takes several times
// its size in memory.
const mostForOlderPeers = 256 << 20

// spoolKey names a witness in no version's encoding.
func (k blockKey) spoolKey() blockKey {
	k.version = 0
	return k
}

// isLarge reports whether a witness is known to be too large for memory, and if so
// its least size. A full witness has all that the stored one has.
func (s *Server) isLarge(key blockKey) (size int, large bool) {
	size = s.Store.WitnessFileBytes(key.ref)
	if held := s.spools.Get(key.spoolKey()); held != nil && held.Size() > spool.InMemory {
		return held.Size(), true
	}
	return size, size > spool.FileInMemory
}

// shelve keeps a witness for GetParts if it is a spool, and reports whether it is.
func (s *Server) shelve(key blockKey, witness *protocol.Witness) bool {
	large, spooled := witness.Witness.(*spool.Spool)
	if spooled {
		s.spools.Put(key.spoolKey(), large)
	}
	return spooled
}

// largeWitness is Witness for one that is not kept in memory, or else returns nothing.
func (s *Server) largeWitness(ctx context.Context, query protocol.GetWitness, version protocol.Version) (encoded []byte, withheld int) {
	key := s.keyOf(query.Block, query.Kind, version)
	size, large := s.isLarge(key)
	room := min(query.Room(), max(mostForOlderPeers, s.Ledger.WitnessLimit()))
	switch {
	case !large || query.Kind == protocol.NoWitness:
		return nil, 0
	case size > room || version >= protocol.Version4:
		return nil, size
	}
	s.encoding.Lock()
	defer s.encoding.Unlock()
	held, err := s.shelvedOr(key, s.stored(ctx))
	if err != nil {
		return nil, 0
	}
	if held.Size() > room {
		return nil, held.Size()
	}
	encoded, _ = (&protocol.Witness{Witness: held, Redeployed: s.Store.Redeployed(key.ref)}).For(version) // nil says so
	return encoded, 0
}

// Parts implements protocol.Server.
func (s *Server) Parts(ctx context.Context, query protocol.GetParts) *proof.Witness {
	return s.parts(query, s.stored(ctx))
}

// maker makes a spool that is not on the shelf.
type maker func(blockKey) (*spool.Spool, error)

// stored returns the maker for a stored block.
func (s *Server) stored(ctx context.Context) maker {
	return func(key blockKey) (*spool.Spool, error) { return s.spooled(ctx, key, s.Store.Block(key.ref)) }
}

func (s *Server) shelvedOr(key blockKey, otherwise maker) (*spool.Spool, error) {
	if held := s.spools.Get(key.spoolKey()); held != nil {
		return held, nil
	}
	return otherwise(key)
}

func (s *Server) parts(query protocol.GetParts, otherwise maker) *proof.Witness {
	held, err := s.shelvedOr(s.keyOf(query.Block, query.Kind, 0), otherwise)
	if err != nil {
		return nil
	}
	parts, _ := held.From(query.Part, query.Hash, int(query.Limit)) // nil says so
	return parts
}

// spooled returns a witness of any size in the order of reading, and shelves it.
// Peers that ask for the same at once share the work.
func (s *Server) spooled(ctx context.Context, key blockKey, block *types.Block) (*spool.Spool, error) {
	if block == nil {
		return nil, protocol.ErrUnavailable
	}
	key = key.spoolKey()
	made, err, _ := s.making.Do(fmt.Sprint("spool", key), func() (any, error) {
		witness, err := s.witness(ctx, key, block)
		if witness == nil {
			return nil, err
		}
		held, spooled := witness.Witness.(*spool.Spool)
		if !spooled {
			if held, err = s.inOrder(ctx, key, block, witness.Witness.(*proof.Witness)); err != nil {
				return nil, err
			}
		}
		s.spools.Put(key, held)
		return held, nil
	})
	held, _ := made.(*spool.Spool)
	return held, err
}

// inOrder spools a small witness, for a peer whose limit is smaller still. Its
// parts are in order of hash, and stay so if the block's parent has no cache any more.
func (s *Server) inOrder(ctx context.Context, key blockKey, block *types.Block, witness *proof.Witness) (*spool.Spool, error) {
	var parent *chain.State
	if key.kind == protocol.Stripped {
		parent, _ = s.Ledger.State(block.ParentHash())
	}
	if parent != nil || key.kind == protocol.Full {
		index := witness.Index()
		held := spool.Over(index)
		_, _ = ledger.Rehearse(ctx, s.Rules, parent, block, held.Recording(index)) // it had a verdict with this witness
		return held, ctx.Err()
	}
	scratch, err := s.Store.Scratch()
	if err != nil {
		return nil, err
	}
	held := spool.New(scratch)
	return held, held.Add(witness)
}
