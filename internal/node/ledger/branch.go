package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/chain"
	consensus "github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/statecache"
)

// Branch is a chain that grows apart from the ledger's tree, from a block that
// the tree does not retain. Once it is the better chain it replaces that tree.
// Until then the node's head and caches are untouched.
type Branch struct {
	tree *chain.Chain // nil: the ledger's own
	loan *loan        // nil unless the branch starts at a peer's snapshot
}

// loan is a peer's checkpoint.
type loan struct {
	lender   enode.ID
	headers  []*types.Header
	snapshot []byte
}

func (l *Ledger) treeOf(branch *Branch) *chain.Chain {
	if branch == nil || branch.tree == nil {
		return l.view.Load().tree
	}
	return branch.tree
}

// Origins returns up to limit blocks that BranchFrom can start at, newest first.
// The last is the genesis block.
func (l *Ledger) Origins(limit int) []consensus.Ref {
	newestFirst := func(a, b consensus.Ref) int { return cmp.Or(cmp.Compare(b.Number, a.Number), a.Hash.Cmp(b.Hash)) }
	var retained []consensus.Ref
	for _, state := range l.view.Load().tree.States() {
		retained = append(retained, refOf(state))
	}
	slices.SortFunc(retained, newestFirst)
	checkpoints := l.config.Store.Checkpoints()
	checkpoints = checkpoints[:min(len(checkpoints), limit/4)]
	origins := slices.Concat(retained[:min(len(retained), limit-len(checkpoints)-1)], checkpoints, []consensus.Ref{l.genesisRef()})
	slices.SortFunc(origins, newestFirst)
	return slices.Compact(origins)
}

// BranchFrom returns a branch that starts at one of the Origins.
func (l *Ledger) BranchFrom(origin consensus.Ref) (*Branch, error) {
	if l.Retains(origin.Hash) {
		return &Branch{}, nil
	}
	state, err := l.load(origin)
	if err != nil {
		// Or else it would be the origin of the next try too.
		return nil, errors.Join(err, l.dropCheckpoint(origin))
	}
	return &Branch{tree: chain.New(state, l.config.Retain)}, nil
}

// Borrow returns a branch that starts at a peer's checkpoint, once the snapshot
// is verified against the first header's state root. Whether that header is to
// be believed is for the caller to decide. A stateless node needs no snapshot.
func (l *Ledger) Borrow(lender enode.ID, headers []*types.Header, snapshot []byte) (*Branch, error) {
	state, err := l.restore(headers, snapshot)
	if err != nil {
		return nil, err
	}
	return &Branch{chain.New(state, l.config.Retain), &loan{lender, headers, snapshot}}, nil
}

// takeOver moves the head onto a borrowed branch. The steps are in an order
// that leaves a checkpoint under the stored head at every moment.
func (l *Ledger) takeOver(head consensus.Ref, loan *loan) (store.Change, error) {
	l.lineage++
	s := l.config.Store
	if err := errors.Join(s.PutCheckpoint(loan.headers, loan.snapshot), s.SetLender(loan.lender)); err != nil {
		return store.Change{}, err
	}
	change, err := s.SetHead(head, loan.headers)
	if err != nil {
		return change, err
	}
	return change, s.KeepCheckpoints([]consensus.Ref{consensus.RefOf(loan.headers[0])})
}

// Adopted reports whether the branch has become, or always was, the ledger's own.
// It must not be called during an Import on the branch.
func (b *Branch) Adopted() bool { return b.tree == nil }

func (l *Ledger) genesisRef() consensus.Ref { return consensus.Ref{Hash: l.config.Genesis.Hash()} }

// load returns the state of the genesis block or of one of our checkpoints.
func (l *Ledger) load(origin consensus.Ref) (*chain.State, error) {
	if origin == l.genesisRef() {
		cache, err := statecache.New(l.config.Cache, "", l.config.Genesis.Root())
		if err != nil {
			return nil, err
		}
		return chain.NewState(l.config.Rules, cache, l.config.Genesis.Header())
	}
	headers := l.config.Store.CheckpointHeaders(origin)
	if len(headers) == 0 || consensus.RefOf(headers[0]) != origin {
		return nil, fmt.Errorf("block %d has neither a cache nor a checkpoint", origin.Number)
	}
	if l.config.Full != nil && !l.config.Full.Has(origin) {
		return nil, fmt.Errorf("the full state lacks block %d", origin.Number)
	}
	return l.restore(headers, l.config.Store.Snapshot(origin))
}

func (l *Ledger) restore(headers []*types.Header, snapshot []byte) (*chain.State, error) {
	// A stripped witness leaves out the headers that BLOCKHASH can reach.
	if want := min(headers[0].Number.Uint64()+1, blockHashReach); uint64(len(headers)) < want {
		return nil, fmt.Errorf("the checkpoint of block %d has %d headers: want %d", headers[0].Number, len(headers), want)
	}
	cache, err := statecache.New(l.config.Cache, "", headers[0].Root)
	if l.config.Cache.Capacity > 0 {
		cache, err = statecache.Restore(l.config.Cache, "", headers[0].Root, snapshot)
	}
	if err != nil {
		return nil, fmt.Errorf("the snapshot of block %d: %w", headers[0].Number, err)
	}
	return chain.NewState(l.config.Rules, cache, headers...)
}
