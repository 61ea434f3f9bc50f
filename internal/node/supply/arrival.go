package supply

import (
	"context"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/node/build"
	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/proof"
)

// Arrival is the state that a transaction has come with. None of it is kept
// before Keep, so a transaction that is refused displaces nothing.
type Arrival struct {
	supply *Supply
	tx     *types.Transaction
	state  *chain.State // the block that was named, or the head if that has no cache here
	source proof.Source

	bare bool
	// mustProve says that the source is to prove the sender by itself. A stripped
	// witness is never held against a peer: it may be our cache that is wrong.
	mustProve bool

	// These are set for a client's transaction, which has been run already.
	own       *build.Reads
	fullBytes int
}

// Receive opens the witness of a transaction that a peer relayed at some time. An
// error is the peer's fault.
func (s *Supply) Receive(ctx context.Context, tx *types.Transaction, relayed protocol.Transaction, at time.Time) (*Arrival, error) {
	a := &Arrival{supply: s, tx: tx, state: s.config.Reader.Ledger.Head(), source: fetch.Nothing}
	if s.config.Reader.Full != nil {
		return a, nil
	}
	// The encoding of its parts makes a witness larger than their sum.
	witness, source, err := relayed.Open(2 * maxWitnessBytes)
	if err != nil {
		return nil, protocol.Faultf("the witness of transaction %s: %w", tx.Hash(), err)
	}
	a.source, a.bare = source, witness.Size() == 0
	if state := s.await(ctx, relayed.Block, at); state != nil {
		a.state, a.mustProve = state, !a.bare && (len(relayed.Proof) > 0 || s.config.Needs == protocol.Full)
	} else {
		a.state = s.config.Reader.Ledger.Head()
	}
	return a, nil
}

// Sender returns the sender's account: at the head if that can be proven, else at
// the block that was named, and else from a peer. A false proof is a *protocol.Fault.
func (a *Arrival) Sender(ctx context.Context, address common.Address) (account lookup.Account, err error) {
	s := a.supply
	for _, state := range []*chain.State{s.config.Reader.Ledger.Head(), a.state} {
		if account, err = lookup.AccountAt(state, address, s.source(state, a.source)); err == nil {
			return account, nil
		}
	}
	if a.mustProve {
		return account, protocol.Faultf("a false proof of account %s: %w", address, err)
	}
	if a.own == nil {
		s.countRequest(a.tx)
	}
	return s.config.Reader.Account(ctx, address)
}

// Runs reports whether Keep has the transaction to run.
func (a *Arrival) Runs() bool {
	// A node without a cache can neither use a peer's witness nor tell what it lacks.
	return a.own == nil && !a.bare && a.supply.config.Needs != protocol.Full
}

// Keep verifies the witness by running the transaction, and keeps what that read,
// to build on and to pass on. A node with the full state makes the witness so.
func (a *Arrival) Keep(ctx context.Context, sender common.Address) {
	s, reads := a.supply, a.own
	switch {
	case a.Runs():
		ctx, cancel := context.WithTimeout(ctx, s.trialTime())
		defer cancel()
		reads = new(s.draft(a.state).Try(ctx, fetch.Limit(s.source(a.state, a.source), maxWitnessBytes), a.tx))
	case a.bare:
		reads = &build.Reads{Witness: new(proof.Witness)}
	case reads == nil:
		return
	}
	whole := reads.Err == nil && !a.bare
	// One that lacks even the sender is worth less to a peer than the sender's proof.
	if !whole {
		if _, err := lookup.AccountAt(a.state, sender, reads.Index()); err != nil {
			return
		}
	}
	kept := s.shelf.put(a.tx.Hash(), label{a.state.Hash(), whole}, reads.Witness)
	if kept && whole && a.own != nil {
		made := status.Supply{WitnessedTransactions: 1, TransactionWitnessBytes: uint64(reads.Size()), StatelessTransactionWitnessBytes: uint64(a.fullBytes)}
		if reads.Size() == 0 {
			made.BareTransactions++
		}
		s.count(made)
	}
}
