package supply

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/build"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/proof"
)

// maxQueryBytes of transactions leave room for the rest of a GetState.
const maxQueryBytes = protocol.MaxStateQueryBytes - 8<<10

// Providers returns the connected peers that have the full state and will run
// transactions on it.
func (s *Supply) Providers() []*protocol.Peer {
	return slices.DeleteFunc(s.config.Reader.Network.WithRoles(protocol.Provider, protocol.Producer), func(peer *protocol.Peer) bool {
		return peer.Version() == protocol.Version1
	})
}

func query(draft build.Draft, kind protocol.WitnessKind, txs ...*types.Transaction) protocol.GetState {
	q := protocol.GetState{Block: draft.Parent.Hash(), Kind: kind, Time: draft.Time, Coinbase: draft.Coinbase, Random: draft.Random}
	for _, tx := range txs {
		if encoded, err := tx.MarshalBinary(); err == nil {
			q.Transactions = append(q.Transactions, encoded)
		}
	}
	return q
}

// ask tries one provider after another until accept takes an answer. One that
// falls short is no fault: the provider may have run out of time.
func (s *Supply) ask(ctx context.Context, q protocol.GetState, accept func(*proof.Witness, proof.Source) error) error {
	return peers.Ask(ctx, s.config.Reader.Network, s.Providers(),
		func(ctx context.Context, peer *protocol.Peer) ([]byte, error) { return peer.State(ctx, q) },
		func(answer []byte) error {
			witness, source, err := proof.OpenWitness(answer, protocol.MaxStateBytes)
			if err != nil {
				return protocol.Faultf("malformed state: %w", err)
			}
			return accept(witness, source)
		})
}

// FetchBlock implements build.Supply.
func (s *Supply) FetchBlock(ctx context.Context, draft build.Draft, txs []*types.Transaction) error {
	for {
		count := 0
		for bytes := uint64(0); count < min(len(txs), protocol.MaxTransactions); count++ {
			if bytes += txs[count].Size(); bytes > maxQueryBytes && count > 0 {
				break
			}
		}
		err := s.fetchBlock(ctx, draft, txs[:count])
		if txs = txs[count:]; len(txs) == 0 || err != nil && !build.IsMissing(err) {
			return err
		}
	}
}

func (s *Supply) fetchBlock(ctx context.Context, draft build.Draft, txs []*types.Transaction) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	s.countRequest(txs...)
	return s.ask(ctx, query(draft, protocol.Stripped, txs...), func(witness *proof.Witness, answer proof.Source) error {
		reads := draft.TryBlock(ctx, s.held(answer), txs)
		named := namedIn(witness)
		if missing, ok := errors.AsType[*proof.WitnessError](reads.Err); ok && slices.Contains(named, missing.Hash) {
			// No run gets to the rest of the answer before that code has come.
			s.fetched.put(witness)
			s.fetched.name(named)
			return nil
		}
		s.fetched.put(reads.Witness)
		if build.IsMissing(reads.Err) {
			return reads.Err
		}
		return nil
	})
}

// FetchPart implements build.Supply.
func (s *Supply) FetchPart(ctx context.Context, draft build.Draft, missing *proof.WitnessError, tx *types.Transaction) (int, error) {
	q := protocol.GetState{Block: draft.Parent.Hash(), Kind: protocol.Stripped}
	switch missing.Part {
	case proof.PartNode:
		q.Nodes = []protocol.NodeRef{{Owner: missing.Owner, Path: missing.Path, Hash: missing.Hash}}
	case proof.PartCode:
		q.Codes = s.fetched.codesFrom(missing.Hash)
	default:
		return 0, missing
	}
	if tx != nil {
		s.countRequest(tx)
	} else {
		s.countRequest()
	}
	return len(q.Nodes) + len(q.Codes), s.ask(ctx, q, func(_ *proof.Witness, answer proof.Source) error {
		read := proof.NewRecorder(answer)
		err := readParts(read, q)
		if s.fetched.put(read.Witness()); s.fetched.part(missing.Hash) != nil {
			return nil
		}
		return err
	})
}

// Age implements build.Supply.
func (s *Supply) Age() { s.fetched.age() }

// readParts reads the nodes and code that a query names, and returns the first error.
func readParts(source proof.Source, q protocol.GetState) (first error) {
	for _, node := range q.Nodes {
		_, err := source.Node(node.Owner, node.Path, node.Hash)
		first = cmp.Or(first, err)
	}
	for _, hash := range q.Codes {
		_, err := source.Code(hash)
		first = cmp.Or(first, err)
	}
	return first
}

// await returns the state of a block that a peer named at some time, or nil. The
// peer may have got the block a moment before this node, so it waits a little.
func (s *Supply) await(ctx context.Context, block common.Hash, named time.Time) *chain.State {
	const least, most = 100 * time.Millisecond, 500 * time.Millisecond
	ctx, cancel := context.WithDeadline(ctx, named.Add(min(max(s.config.BlockTime/2, least), most)))
	defer cancel()
	for ledger := s.config.Reader.Ledger; ; {
		changed := ledger.Changed()
		if state, retained := ledger.State(block); retained {
			return state
		}
		if ref, known := s.config.Reader.Store.Find(block); known && ref.Number < ledger.HeadRef().Number {
			return nil // it is old, not new
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil
		}
	}
}
