package supply

import (
	"context"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/build"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/proof"
)

const (
	// maxQueryBytes of transactions leave room for the rest of a GetState.
	maxQueryBytes = protocol.MaxStateQueryBytes - 8<<10
	// maxAnswerBytes of parts leave room for their encoding. They also fit a
	// builder's shelf several times over.
	maxAnswerBytes = protocol.MaxStateBytes / 2
)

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
func (s *Supply) ask(ctx context.Context, q protocol.GetState, accept func(proof.Source) error) error {
	return peers.Ask(ctx, s.config.Reader.Network, s.Providers(),
		func(ctx context.Context, peer *protocol.Peer) ([]byte, error) { return peer.State(ctx, q) },
		func(answer []byte) error {
			_, source, err := proof.OpenWitness(answer, protocol.MaxStateBytes)
			if err != nil {
				return protocol.Faultf("malformed state: %w", err)
			}
			return accept(source)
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
	return s.ask(ctx, query(draft, protocol.Stripped, txs...), func(answer proof.Source) error {
		reads := draft.TryBlock(ctx, build.Limit(s.shelf.before(answer), maxAnswerBytes), txs)
		s.keepFetched(reads.Witness)
		if build.IsMissing(reads.Err) {
			return reads.Err
		}
		return nil
	})
}

// FetchPart implements build.Supply.
func (s *Supply) FetchPart(ctx context.Context, draft build.Draft, missing *proof.WitnessError, tx *types.Transaction) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	q := protocol.GetState{Block: draft.Parent.Hash(), Kind: protocol.Stripped}
	switch missing.Part {
	case proof.PartNode:
		q.Nodes = []protocol.NodeRef{{Owner: missing.Owner, Path: missing.Path, Hash: missing.Hash}}
	case proof.PartCode:
		q.Codes = []common.Hash{missing.Hash}
	default:
		return missing
	}
	if tx != nil {
		s.countRequest(tx)
	} else {
		s.countRequest()
	}
	return s.ask(ctx, q, func(answer proof.Source) error {
		read := proof.NewRecorder(answer)
		err := readParts(read, q)
		s.keepFetched(read.Witness())
		return err
	})
}

// keepFetched shelves parts that belong to no one transaction.
func (s *Supply) keepFetched(witness *proof.Witness) {
	s.shelf.put(crypto.Keccak256Hash(witness.Encode()), label{}, witness)
}

// readParts reads the nodes and code that a query names, up to the first that is missing.
func readParts(source proof.Source, q protocol.GetState) error {
	for _, node := range q.Nodes {
		if _, err := source.Node(node.Owner, node.Path, node.Hash); err != nil {
			return err
		}
	}
	for _, hash := range q.Codes {
		if _, err := source.Code(hash); err != nil {
			return err
		}
	}
	return nil
}

// State answers a peer's GetState, or returns nil. An answer that would take too
// long or be too large is cut short.
func (s *Supply) State(ctx context.Context, q protocol.GetState) []byte {
	if s.config.Reader.Full == nil {
		return nil
	}
	state := s.await(ctx, q.Block, time.Now())
	if state == nil {
		return nil
	}
	if q.Kind == protocol.Full {
		state = state.Stateless()
	}
	var txs []*types.Transaction
	for _, encoded := range q.Transactions {
		tx := new(types.Transaction)
		if tx.UnmarshalBinary(encoded) != nil || tx.Type() == types.BlobTxType {
			return nil
		}
		txs = append(txs, tx)
	}

	ctx, cancel := context.WithTimeout(ctx, s.trialTime())
	defer cancel()
	read := proof.NewRecorder(build.Limit(s.source(state, nothing), maxAnswerBytes))
	_ = readParts(read, q)
	draft := build.Draft{Rules: s.config.Rules, Parent: state, Time: max(q.Time, state.Header().Time+1), Coinbase: q.Coinbase, Random: q.Random}
	if q.Coinbase != (common.Address{}) {
		draft.TryBlock(ctx, read, txs)
	} else if len(txs) > 0 {
		draft.Try(ctx, build.Limit(read, maxWitnessBytes), txs[0])
	}
	return read.Witness().EncodeCompact()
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
