package ledger

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/gcpace"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/statecache"
)

// Branch is a chain that grows apart from the ledger's tree, from a block that
// the tree does not retain: its anchor.
//
//	        ┌ retained ┐
//	… ─ o ─ o ─ o ─ head      the ledger's tree
//	 └ anchor ─ o ─ o ─ o     a branch
//
// Once one of its blocks becomes the head, the branch replaces that tree: it is
// adopted. Until then the node's head and caches are untouched.
//
// If the anchor is one of our checkpoints, the branch has the caches that the tree
// would have, and its blocks are stored like those of any fork. With any other
// cache it is a takeover, of which the store has nothing until it is adopted.
type Branch struct {
	ledger   *Ledger
	tree     *chain.Chain
	anchor   blockid.Ref
	origin   blockid.Ref
	takeover *store.Takeover // nil if the caches are our own
	adopted  atomic.Bool     // set once the tree is published
}

// ErrClosed is the error of a branch that was closed, or whose anchor was a
// checkpoint of caches that have since been replaced.
var ErrClosed = fmt.Errorf("the branch is closed: %w", chain.ErrNoParent)

// Close lets go of all that a branch holds, unless it is nil or was adopted.
func (b *Branch) Close() {
	if b != nil {
		b.ledger.mu.Lock()
		defer b.ledger.mu.Unlock()
		b.close()
	}
}

// close needs ledger.mu.
func (b *Branch) close() {
	delete(b.ledger.branches, b)
	if b.takeover != nil {
		b.takeover.Discard()
	}
}

// usable needs l.mu.
func (l *Ledger) usable(branch *Branch) error {
	if !branch.Adopted() && !l.branches[branch] {
		return ErrClosed
	}
	return nil
}

// Adopted reports whether the branch has become, or always was, the ledger's own.
func (b *Branch) Adopted() bool { return b == nil || b.adopted.Load() }

func (l *Ledger) treeOf(branch *Branch) *chain.Chain {
	if branch.Adopted() {
		return l.view.Load().tree
	}
	return branch.tree
}

// OriginOf is Origin for a branch.
func (l *Ledger) OriginOf(branch *Branch) blockid.Ref {
	if branch.Adopted() {
		return l.Origin()
	}
	return branch.origin
}

// TipOf returns the block that was last imported on a branch, or else its anchor.
// Of an adopted branch it returns the head.
func (l *Ledger) TipOf(branch *Branch) blockid.Ref { return refOf(l.treeOf(branch).Head()) }

// AdoptAtHead adopts a branch if it has a cache for the head, which stays the same block.
func (l *Ledger) AdoptAtHead(branch *Branch) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.usable(branch); err != nil || branch.Adopted() || !branch.tree.SetHead(l.HeadRef().Hash) {
		return err
	}
	return l.settle(branch, store.Finality{})
}

// StateOn is State for a branch.
func (l *Ledger) StateOn(branch *Branch, hash common.Hash) (*chain.State, bool) {
	return l.treeOf(branch).State(hash)
}

// Anchors returns up to limit blocks that BranchFrom can start at, newest first.
// The last is the genesis block.
func (l *Ledger) Anchors(limit int) []blockid.Ref {
	newestFirst := func(a, b blockid.Ref) int { return cmp.Or(cmp.Compare(b.Number, a.Number), a.Hash.Cmp(b.Hash)) }
	var retained []blockid.Ref
	for _, state := range l.view.Load().tree.States() {
		retained = append(retained, refOf(state))
	}
	slices.SortFunc(retained, newestFirst)
	checkpoints := l.config.Store.Checkpoints()
	checkpoints = checkpoints[:min(len(checkpoints), limit/4)]
	anchors := slices.Concat(retained[:min(len(retained), limit-len(checkpoints)-1)], checkpoints, []blockid.Ref{l.genesisRef()})
	slices.SortFunc(anchors, newestFirst)
	return slices.Compact(anchors)
}

// BranchFrom returns a branch that starts at one of the Anchors. For a retained
// block that is nil, the ledger's own tree. The caller must close the branch.
func (l *Ledger) BranchFrom(anchor blockid.Ref) (*Branch, error) {
	if l.Retains(anchor.Hash) {
		return nil, nil
	}
	if anchor == l.genesisRef() && l.Origin() != anchor {
		return l.BranchAfresh(l.config.Genesis.Header(), 0)
	}
	state, err := l.load(anchor)
	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil {
		// Drop the unreadable checkpoint, so that the next sync picks another.
		return nil, errors.Join(err, l.dropCheckpoint(anchor))
	}
	// From here on the branch keeps its checkpoint from being pruned.
	if anchor != l.genesisRef() && !slices.Contains(l.config.Store.Checkpoints(), anchor) {
		return nil, fmt.Errorf("the checkpoint of block %d has just been deleted", anchor.Number)
	}
	return l.newBranch(state, l.Origin(), nil), nil
}

// newBranch needs l.mu.
func (l *Ledger) newBranch(anchor *chain.State, origin blockid.Ref, takeover *store.Takeover) *Branch {
	branch := &Branch{ledger: l, tree: l.treeOf(nil).From(anchor), anchor: refOf(anchor), origin: origin, takeover: takeover}
	l.branches[branch] = true
	return branch
}

// BranchFromSnapshot returns a branch that starts at a peer's checkpoint, once
// the snapshot is verified against the first header's state root. Whether that
// header is to be believed is for the caller to decide. The origin is that of the
// peer's caches; zero stands for the genesis. A stateless node needs no snapshot.
//
// The snapshot is verified and written to the disk as it is read. The caller must
// close the branch.
func (l *Ledger) BranchFromSnapshot(peer enode.ID, origin blockid.Ref, headers []*types.Header, snapshot io.Reader) (_ *Branch, err error) {
	start := store.Start{Origin: cmp.Or(origin, l.genesisRef()), Peer: peer, Headers: headers}
	if l.config.Cache.Capacity > 0 {
		if start.Snapshot, err = l.config.Store.NewDraft(); err != nil {
			return nil, err
		}
		snapshot = io.TeeReader(snapshot, start.Snapshot)
	}
	state, err := l.restore(start.Origin, headers, snapshot)
	if err == nil && start.Snapshot != nil {
		err = start.Snapshot.Sync()
	}
	return l.branchAt(state, start, err)
}

// BranchAfresh returns a branch that starts with an empty cache at any block,
// which becomes its origin. The header is believed. skippedFrom is as in
// store.Start. The caller must close the branch.
func (l *Ledger) BranchAfresh(header *types.Header, skippedFrom uint64) (*Branch, error) {
	start := store.Start{Origin: blockid.Of(header), Headers: []*types.Header{header}, SkippedFrom: skippedFrom}
	state, err := l.restore(start.Origin, start.Headers, nil)
	if err == nil {
		start.Snapshot, err = l.draft(context.Background(), state.Cache())
	}
	return l.branchAt(state, start, err)
}

// branchAt returns the branch of a takeover, unless its start has failed.
func (l *Ledger) branchAt(anchor *chain.State, start store.Start, failure error) (*Branch, error) {
	if failure != nil {
		start.Snapshot.Discard()
		return nil, failure
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.newBranch(anchor, start.Origin, l.config.Store.NewTakeover(start)), nil
}

// Executed reports whether a block was validated and is still kept: in the store,
// or with a branch, which may be nil.
func (l *Ledger) Executed(branch *Branch, hash common.Hash) bool {
	if _, stored := l.config.Store.Find(hash); stored || branch.Adopted() {
		return stored
	}
	_, held := branch.tree.State(hash)
	return held && hash != branch.anchor.Hash
}

func (l *Ledger) genesisRef() blockid.Ref {
	return blockid.Ref{Number: l.config.Genesis.NumberU64(), Hash: l.config.Genesis.Hash()}
}

// load returns the state of the genesis block or of one of our checkpoints.
func (l *Ledger) load(anchor blockid.Ref) (*chain.State, error) {
	if anchor == l.genesisRef() {
		cache, err := statecache.New(l.config.Cache, "", l.config.Genesis.Root())
		if err != nil {
			return nil, err
		}
		return chain.NewState(l.config.Rules, cache, l.config.Genesis.Header())
	}
	headers := l.config.Store.CheckpointHeaders(anchor)
	if len(headers) == 0 || blockid.Of(headers[0]) != anchor {
		return nil, fmt.Errorf("block %d has neither a cache nor a checkpoint", anchor.Number)
	}
	if l.config.Full != nil && !l.config.Full.Has(anchor) {
		return nil, fmt.Errorf("the full state lacks block %d", anchor.Number)
	}
	if l.config.Cache.Capacity == 0 {
		return l.restore(l.storedOrigin(), headers, nil)
	}
	snapshot, err := l.config.Store.Snapshot(anchor)
	if err != nil {
		return nil, fmt.Errorf("the snapshot of block %d: %w", anchor.Number, err)
	}
	defer snapshot.Close()
	return l.restore(l.storedOrigin(), headers, snapshot)
}

// restore takes a nil snapshot for an empty cache.
func (l *Ledger) restore(origin blockid.Ref, headers []*types.Header, snapshot io.Reader) (*chain.State, error) {
	// A stripped witness leaves out the headers since the origin that BLOCKHASH can reach.
	number := headers[0].Number.Uint64()
	if want := min(number-min(number, origin.Number)+1, chain.BlockHashReach); uint64(len(headers)) < want {
		return nil, fmt.Errorf("the checkpoint of block %d has %d headers: want %d", number, len(headers), want)
	}
	cache, err := statecache.New(l.config.Cache, "", headers[0].Root)
	if snapshot != nil && l.config.Cache.Capacity > 0 {
		cache, err = statecache.ReadSnapshot(l.config.Cache, "", headers[0].Root, gcpace.Reader{Reader: snapshot})
	}
	if err != nil {
		return nil, fmt.Errorf("the snapshot of block %d: %w", number, err)
	}
	return chain.NewState(l.config.Rules, cache, headers...)
}
