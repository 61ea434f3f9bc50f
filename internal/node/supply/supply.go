// Package supply holds the state that comes with transactions, so that blocks can
// be built without a state database.
//
// A transaction's witness is the trie nodes and code that it reads on some recent
// block, less what that block's cache holds:
//
//	wallet ─► a node runs it, ─► each peer runs it again, ─► a shallow producer builds
//	          Witness            Receive, Arrival.Keep       on its cache and the supply
//	            ▲                                              ▲
//	            └── what the cache lacks ── a provider ────────┘ what is still missing
//
// A witness needs no refreshing as blocks go by. A node on its path that has
// changed was written since, and so is in the cache, and the others are still
// found by their hashes. It falls short once the cache has evicted what it left
// out, a neighbour's insertion has moved its leaf, or the transaction takes
// another path. That, and any bad witness, costs a request and never the transaction.
package supply

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/node/build"
	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/proof"
)

const (
	// The shelf's budgets. A node that builds nothing keeps witnesses only to pass them on.
	builderBudget = 32 << 20
	relayBudget   = 8 << 20

	// maxWitnessBytes is the most that travels with one transaction. Of a larger
	// witness, that is the part which the transaction reads first.
	maxWitnessBytes = 256 << 10
	// poolTransactions is what a pool holds. Nothing is remembered of more than that.
	poolTransactions = 1 << 14
)

// Config is what a supply works with.
type Config struct {
	Rules     *params.ChainConfig
	BlockTime time.Duration
	Reader    *lookup.Reader
	// Needs is the witness that the node validates from.
	Needs protocol.WitnessKind
	// Builds says that the node builds blocks on its cache.
	Builds bool
	// Gather, if set, fetches what the node's state database lacks for a draft.
	Gather func(ctx context.Context, draft *types.Block) error
}

// Supply is a build.Supply. It is safe for concurrent use.
type Supply struct {
	proof.Source
	config     Config
	shelf      *shelf
	fetched    fetched
	namingTurn chan struct{} // see answer

	mu        sync.Mutex
	total     status.Supply
	unseen    status.Supply // since the last TakeCounts
	requested lru.BasicLRU[common.Hash, struct{}]
}

// New returns an empty supply.
func New(config Config) *Supply {
	shelf := newShelf(relayBudget)
	if config.Builds {
		shelf = newShelf(builderBudget)
	}
	s := &Supply{config: config, shelf: shelf, namingTurn: make(chan struct{}, 1), requested: lru.NewBasicLRU[common.Hash, struct{}](poolTransactions)}
	s.Source = s.held(fetch.Nothing)
	return s
}

// held returns the parts that were fetched or came with transactions, and asks rest for others.
func (s *Supply) held(rest proof.Source) proof.Source {
	return fetch.Layer(s.fetched.part, fetch.Layer(s.shelf.part, rest))
}

// trialTime returns how long the making or verifying of a witness may take.
func (s *Supply) trialTime() time.Duration {
	return min(max(s.config.BlockTime/4, time.Second), 5*time.Second)
}

// draft returns a child of a block, as far as can be known before its producer is.
func (s *Supply) draft(parent *chain.State) build.Draft {
	soonest := parent.Header().Time + max(1, uint64(s.config.BlockTime/time.Second))
	return build.Draft{Rules: s.config.Rules, BlockTime: s.config.BlockTime, Parent: parent, Time: soonest}
}

// source returns all that the node has at hand for a block, beside its cache.
func (s *Supply) source(state *chain.State, arrived proof.Source) proof.Source {
	if full := s.config.Reader.Full; full != nil {
		if source, err := full.Source(state.Header().Root); err == nil {
			return source
		}
	}
	return s.held(arrived)
}

// gathered runs a trial of some transactions. If the state database lacks something, it
// has that fetched and runs the trial again, for which it keeps a quarter of ctx's time.
func (s *Supply) gathered(ctx context.Context, draft build.Draft, txs []*types.Transaction, try func() build.Reads) build.Reads {
	reads := try()
	if s.config.Gather == nil || !build.IsMissing(reads.Err) {
		return reads
	}
	deadline, _ := ctx.Deadline()
	ctx, cancel := context.WithTimeout(ctx, time.Until(deadline)*3/4)
	defer cancel()
	_ = s.config.Gather(ctx, draft.Block(txs)) // the trial gets as far as that has
	return try()
}

// Witness runs a client's transaction on the head, with a provider's help for
// what the cache lacks. It does what it can in trialTime.
func (s *Supply) Witness(ctx context.Context, tx *types.Transaction) *Arrival {
	ctx, cancel := context.WithTimeout(ctx, s.trialTime())
	defer cancel()
	ledger := s.config.Reader.Ledger
	arrival := s.witnessOn(ctx, ledger.Head(), tx)
	if providers := s.Providers(); build.IsMissing(arrival.own.Err) && len(providers) > 0 {
		// The provider may be behind. A witness made on its head is as good, if that is recent.
		if theirs, retained := ledger.State(providers[0].Head().Hash); retained {
			if older := s.witnessOn(ctx, theirs, tx); older.own.Err == nil {
				return older
			}
		}
	}
	return arrival
}

func (s *Supply) witnessOn(ctx context.Context, parent *chain.State, tx *types.Transaction) *Arrival {
	draft := s.draft(parent)
	try := func(arrived proof.Source) build.Reads {
		return draft.Try(ctx, fetch.Limit(s.source(draft.Parent, arrived), maxWitnessBytes), tx)
	}
	reads := s.gathered(ctx, draft, []*types.Transaction{tx}, func() build.Reads { return try(fetch.Nothing) })
	if build.IsMissing(reads.Err) {
		_ = s.ask(ctx, query(draft, s.config.Needs, tx), func(_ *proof.Witness, answer proof.Source) error {
			if reads = try(answer); build.IsMissing(reads.Err) {
				return reads.Err
			}
			return nil
		})
	}
	arrival := &Arrival{supply: s, tx: tx, state: draft.Parent, source: reads.Index(), own: &reads}
	if reads.Err != nil {
		return arrival
	}

	if s.config.Needs == protocol.Full {
		// Having no cache, the node must be told what the others' caches lack.
		arrival.fullBytes = reads.Size()
		_ = s.ask(ctx, query(draft, protocol.Stripped, tx), func(_ *proof.Witness, answer proof.Source) error {
			reads.Witness = shared(reads.Witness, answer)
			return nil
		})
		return arrival
	}
	stateless := s.draft(draft.Parent.Stateless())
	arrival.fullBytes = stateless.Try(ctx, draft.Parent.Cache().Source(reads.Keys, arrival.source), tx).Size()
	return arrival
}

// shared returns the parts of a witness that a source has too.
func shared(witness *proof.Witness, source proof.Source) *proof.Witness {
	return &proof.Witness{
		Nodes: slices.DeleteFunc(slices.Clone(witness.Nodes), func(node []byte) bool {
			_, err := source.Node(common.Hash{}, nil, crypto.Keccak256Hash(node))
			return err != nil
		}),
		Codes: slices.DeleteFunc(slices.Clone(witness.Codes), func(code []byte) bool {
			_, err := source.Code(crypto.Keccak256Hash(code))
			return err != nil
		}),
	}
}

// Wants reports whether a transaction's witness could be bettered by a peer's.
func (s *Supply) Wants(tx common.Hash) bool {
	w, _ := s.shelf.get(tx)
	return !w.whole && s.config.Needs == protocol.Stripped
}

// Outgoing returns a transaction's witness in the compact format, and the block
// that it was made on, if it is kept. That of a bare transaction is empty.
func (s *Supply) Outgoing(tx common.Hash) (block common.Hash, witness []byte, kept bool) {
	w, kept := s.shelf.get(tx)
	if len(w.nodes)+len(w.codes) > 0 {
		witness = w.witness().EncodeCompact()
	}
	return w.block, witness, kept
}

// Sender returns the account, at the head, that has sent some transactions. It
// asks a peer only if neither the cache nor a witness proves it.
func (s *Supply) Sender(ctx context.Context, address common.Address, txs ...*types.Transaction) (lookup.Account, error) {
	head := s.config.Reader.Ledger.Head()
	if account, err := lookup.AccountAt(head, address, s.source(head, fetch.Nothing)); err == nil {
		return account, nil
	}
	s.countRequest(txs...)
	return s.config.Reader.Account(ctx, address)
}
