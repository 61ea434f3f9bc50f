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
type Branch struct {
	tree    *chain.Chain
	origin  blockid.Ref
	start   *start // nil if the anchor is one of our own checkpoints
	adopted atomic.Bool
}

// start is a checkpoint that is not in the store, because its cache does not
// descend from ours. It is written when its branch is adopted.
type start struct {
	peer     enode.ID // whose snapshot it is; zero for an empty cache
	headers  []*types.Header
	snapshot *store.Draft // nil for an empty cache
}

// Close deletes what a branch that was not adopted has put on the disk.
func (b *Branch) Close() {
	if b != nil && b.start != nil {
		b.start.snapshot.Discard()
	}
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
	if branch.Adopted() || !branch.tree.SetHead(l.HeadRef().Hash) {
		return nil
	}
	return l.settle(branch)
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
// block that is nil, the ledger's own tree.
func (l *Ledger) BranchFrom(anchor blockid.Ref) (*Branch, error) {
	if l.Retains(anchor.Hash) {
		return nil, nil
	}
	if anchor == l.genesisRef() && l.Origin() != anchor {
		return l.BranchAfresh(l.config.Genesis.Header())
	}
	state, err := l.load(anchor)
	if err != nil {
		// Or else it would be the anchor of the next try too.
		return nil, errors.Join(err, l.dropCheckpoint(anchor))
	}
	return &Branch{tree: l.treeOf(nil).From(state), origin: l.Origin()}, nil
}

// BranchFromSnapshot returns a branch that starts at a peer's checkpoint, once
// the snapshot is verified against the first header's state root. Whether that
// header is to be believed is for the caller to decide. The origin is that of the
// peer's caches; zero stands for the genesis. A stateless node needs no snapshot.
//
// The snapshot is verified and written to the disk as it is read. The caller must
// close the branch.
func (l *Ledger) BranchFromSnapshot(peer enode.ID, origin blockid.Ref, headers []*types.Header, snapshot io.Reader) (branch *Branch, err error) {
	branch = &Branch{origin: cmp.Or(origin, l.genesisRef()), start: &start{peer: peer, headers: headers}}
	if snapshot != nil && l.config.Cache.Capacity > 0 {
		if branch.start.snapshot, err = l.config.Store.NewDraft(); err != nil {
			return nil, err
		}
		snapshot = io.TeeReader(snapshot, branch.start.snapshot)
	}
	state, err := l.restore(branch.origin, headers, snapshot)
	if draft := branch.start.snapshot; err == nil && draft != nil {
		err = draft.Sync()
	}
	if err != nil {
		branch.Close()
		return nil, err
	}
	branch.tree = l.treeOf(nil).From(state)
	return branch, nil
}

// BranchAfresh returns a branch that starts with an empty cache at any block,
// which becomes its origin. The header is believed.
func (l *Ledger) BranchAfresh(header *types.Header) (*Branch, error) {
	return l.BranchFromSnapshot(enode.ID{}, blockid.Of(header), []*types.Header{header}, nil)
}

// takeOver moves the head onto a branch with a start of its own. The steps are
// in an order that leaves a checkpoint under the stored head at every moment.
func (l *Ledger) takeOver(head, origin blockid.Ref, start *start) (store.Change, error) {
	l.lineage++
	s, snapshot := l.config.Store, start.snapshot
	if snapshot == nil {
		empty, err := statecache.New(l.config.Cache, "", start.headers[0].Root)
		if err == nil {
			snapshot, err = l.draft(context.Background(), empty)
		}
		if err != nil {
			return store.Change{}, err
		}
	}
	if err := errors.Join(s.PutCheckpoint(start.headers, snapshot), s.SetSnapshotPeer(start.peer), s.SetOrigin(origin)); err != nil {
		return store.Change{}, err
	}
	change, err := s.SetHead(head, start.headers)
	if err != nil {
		return change, err
	}
	return change, s.KeepCheckpoints([]blockid.Ref{blockid.Of(start.headers[0])})
}

func (l *Ledger) genesisRef() blockid.Ref { return blockid.Ref{Hash: l.config.Genesis.Hash()} }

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
