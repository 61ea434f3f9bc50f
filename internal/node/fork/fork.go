// Package fork is the state of a devnet that goes on from an upstream's block. Its
// provider has that in place of go-ethereum's.
//
// A trie node is found by its hash, so one database serves every block of every branch.
// It has the nodes and code that the fork made, and those that were fetched:
//
//	the fork's block       root′              ● made by the fork
//	                      ╱     ╲             ○ the upstream's
//	                     ●       ○
//	                   ╱   ╲   ╱   ╲
//	                  ●     ○ ○     ○
//
// A subtree that the fork has not written is where it was in the upstream's block. So
// whatever a key's path lacks, in any block of the fork, is in that key's proof there.
// That proof is checked against that block's root, and nothing else is ever believed.
package fork

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/upstream"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// Config describes a fork's state.
type Config struct {
	Dir      string // the provider's data directory
	Genesis  *genesis.Genesis
	Upstream *upstream.Client // nil if there is none any more
	// Notice is told what the user should know, as a sentence that lacks its subject.
	Notice func(string)
}

// State is a ledger.FullState of what is at hand, and a lookup.Upstream that fetches
// the rest. It is safe for concurrent use.
type State struct {
	rules  *params.ChainConfig
	forked *types.Header // the upstream's block
	notice func(string)
	db     *database
	client *upstream.Client

	flights *flights

	mu       sync.Mutex
	failure  failure
	searches map[common.Hash]searched // by the sibling's hash
	oldest   *types.Header            // of the forked block's ancestors that are kept
}

// Open opens a fork's state, and makes that of its first block if it is not there. If the
// genesis has no root yet, it gets it. The caller must close the state.
func Open(ctx context.Context, config Config) (*State, error) {
	db, err := openDatabase(config.Dir)
	if err != nil {
		return nil, err
	}
	g := config.Genesis
	s := &State{
		rules: g.Ethereum.Config, forked: g.Fork.Parent, notice: config.Notice, db: db, client: config.Upstream,
		flights: newFlights(), searches: make(map[common.Hash]searched),
	}
	for header := s.forked; header != nil; header, _ = db.Header(header.ParentHash) {
		s.oldest = header
	}
	if !s.Has(blockid.Of(g.Block().Header())) {
		if err := s.begin(patient(ctx), g); err != nil {
			return nil, errors.Join(fmt.Errorf("the fork's first block: %w", err), s.Close())
		}
	}
	return s, nil
}

// Close stops all requests and searches, and closes the database.
func (s *State) Close() error {
	s.flights.close()
	return s.db.Close()
}

// Has reports whether a block and the state after it are held. Its header is written
// together with that state.
func (s *State) Has(ref blockid.Ref) bool {
	_, err := s.db.Header(ref.Hash)
	return err == nil
}

// Source returns the parts that are at hand, of any block. It fetches only headers, for
// which it needs no key.
func (s *State) Source(common.Hash) (proof.Source, error) { return source{s.db, s}, nil }

type source struct {
	proof.Source
	state *State
}

func (s source) Header(hash common.Hash) (*types.Header, error) {
	header, err := s.state.Header(context.Background(), hash) // for stallTime at most
	if err != nil {
		return nil, errors.Join(&proof.WitnessError{Part: proof.PartHeader, Hash: hash}, err)
	}
	return header, nil
}

// SetHead does nothing: all branches are alike here.
func (*State) SetHead(blockid.Ref) error { return nil }

// Insert executes a block whose parent it has, and keeps what that makes.
func (s *State) Insert(ctx context.Context, block *types.Block) error {
	if s.Has(blockid.Of(block.Header())) {
		return nil
	}
	parent, err := s.db.Header(block.ParentHash())
	if err != nil {
		return err
	}
	execute := func(store execution.Store) error {
		running, err := execution.Begin(ctx, execution.NewState(store).Ancestors(s.rules, s.ancestors(ctx)), block.Header(), vm.Config{})
		if err != nil {
			return err
		}
		defer running.Close()
		if _, err := running.ApplyAll(block.Transactions()); err != nil {
			return err
		}
		return running.Finish(block.Withdrawals(), nil)
	}
	root, made, err := s.change(parent.Root, nil, execute)
	if errors.As(err, new(*proof.WitnessError)) {
		if err = s.Gather(ctx, block); err == nil {
			root, made, err = s.change(parent.Root, nil, execute)
		}
	}
	if err == nil && root != block.Root() {
		err = fmt.Errorf("its state root is %s, and the fork's state gives %s", block.Root(), root)
	}
	if err != nil {
		return fmt.Errorf("block %d: %w", block.Number(), err)
	}
	made.Headers = []*types.Header{block.Header()}
	return s.db.add(made)
}

// Add keeps some trie nodes and code, from wherever they are: each is only found by its hash.
func (s *State) Add(parts *proof.Witness) error {
	return s.db.add(&proof.Witness{Nodes: parts.Nodes, Codes: parts.Codes})
}

// Gather fetches all that a block reads, and waits for the siblings that its root needs.
func (s *State) Gather(ctx context.Context, block *types.Block) error {
	return s.gather(patient(ctx), block, false)
}

// GatherDraft is Gather for a block that is yet to be made. It does not wait for a long
// search, which goes on for the next time.
func (s *State) GatherDraft(ctx context.Context, draft *types.Block) error {
	return s.gather(ctx, draft, true)
}

func (s *State) gather(ctx context.Context, block *types.Block, draft bool) error {
	parent, err := s.db.Header(block.ParentHash())
	if err != nil {
		return err
	}
	run := &fetch.Run{State: s.after(parent), Rules: s.rules, Block: block, Ancestors: s.ancestors(ctx), Draft: draft}
	keys, siblings, err := run.Do(ctx)
	if err != nil {
		return err
	}
	return s.findSiblings(ctx, keys, siblings, !draft)
}

// after returns the state after a block, for the one reader to fetch into.
func (s *State) after(header *types.Header) *fetch.State {
	return &fetch.State{Header: header, Cache: uncached(header.Root), Parts: spool.Beside(s.db), Remote: s, Guesses: fetch.Guesses{Remote: s}}
}

func (s *State) ancestors(ctx context.Context) execution.HeaderFunc {
	return func(hash common.Hash, _ uint64) (*types.Header, error) { return s.Header(ctx, hash) }
}

func uncached(root common.Hash) *statecache.Cache {
	cache, _ := statecache.New(statecache.Stateless(), "", root) // valid settings
	return cache
}
