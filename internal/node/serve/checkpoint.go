package serve

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"math"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/gcpace"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/statecache"
)

const (
	offeredCheckpoints = 3
	// maxDownloads bounds the files that peers can keep from being deleted.
	maxDownloads = 2 * offeredCheckpoints
	// snapshotLifetime is how long a snapshot is kept at hand for peers.
	snapshotLifetime = 20 * time.Second
)

// Checkpoint implements protocol.Server. It offers the newest that can be vouched for.
func (s *Server) Checkpoint(context.Context) *protocol.Checkpoint {
	for _, ref := range s.offered() {
		if descendants, enough := s.Vouch(ref); enough {
			return &protocol.Checkpoint{Headers: s.Store.CheckpointHeaders(ref), Descendants: descendants, Origin: s.Ledger.Origin()}
		}
	}
	return nil
}

// Unvouched is the Vouch of a network whose nodes take only a checkpoint of their own chain.
func Unvouched(blockid.Ref) ([]blockid.Sealed, bool) { return nil, true }

// Endorsed returns the Vouch of a devnet: that this many producers have built on a block.
func Endorsed(s *store.Store, majority int) func(blockid.Ref) ([]blockid.Sealed, bool) {
	return func(ref blockid.Ref) (descendants []blockid.Sealed, enough bool) {
		for signers := make(map[common.Address]bool); len(signers) < majority; {
			next, found := s.Next(ref)
			if !found || len(descendants) == protocol.MaxHeaders {
				return nil, false
			}
			signers[next.Header.Coinbase] = true
			descendants, ref = append(descendants, next), blockid.Of(next.Header)
		}
		return descendants, true
	}
}

// SnapshotPart implements protocol.Server.
func (s *Server) SnapshotPart(_ context.Context, query protocol.GetSnapshotPart) *protocol.SnapshotPart {
	file := s.openSnapshot(query.Block)
	if file == nil || query.Offset > math.MaxInt64-protocol.SnapshotPartBytes {
		return nil
	}
	gcpace.CollectSoon()
	data := make([]byte, protocol.SnapshotPartBytes)
	n, err := file.ReadAt(data, int64(query.Offset))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil
	}
	return &protocol.SnapshotPart{Data: data[:n], Last: err != nil}
}

// download is a snapshot that peers are reading. Its file stays open until they
// pause for snapshotLifetime, so a download may outlast its checkpoint.
type download struct {
	file *os.File
	idle *time.Timer
}

func (s *Server) openSnapshot(ref blockid.Ref) *os.File {
	s.mu.Lock()
	defer s.mu.Unlock()
	if d, open := s.downloads[ref]; open {
		d.idle.Reset(snapshotLifetime)
		return d.file
	}
	if !slices.Contains(s.offered(), ref) {
		return nil
	}
	file, err := s.Store.Snapshot(ref)
	if err != nil {
		return nil
	}
	if len(s.downloads) == maxDownloads {
		s.closeSnapshot(slices.MinFunc(slices.Collect(maps.Keys(s.downloads)), func(a, b blockid.Ref) int { return cmp.Compare(a.Number, b.Number) }))
	}
	s.downloads[ref] = download{file, time.AfterFunc(snapshotLifetime, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.closeSnapshot(ref)
	})}
	return file
}

// closeSnapshot needs s.mu.
func (s *Server) closeSnapshot(ref blockid.Ref) {
	if d, open := s.downloads[ref]; open {
		d.idle.Stop()
		d.file.Close()
		delete(s.downloads, ref)
	}
}

// WholeSnapshot implements protocol.Server. Format 1 can only be made from a
// cache, so this takes the memory that snapshots in parts save, for one at a time.
func (s *Server) WholeSnapshot(_ context.Context, ref blockid.Ref) []byte {
	if !slices.Contains(s.offered(), ref) {
		return nil
	}
	whole := &s.whole
	whole.Lock()
	defer whole.Unlock()
	if whole.block != ref {
		whole.block, whole.snapshot = ref, s.convertSnapshot(ref)
		time.AfterFunc(snapshotLifetime, func() {
			whole.Lock()
			defer whole.Unlock()
			if whole.block == ref {
				whole.block, whole.snapshot = blockid.Ref{}, nil
			}
		})
	}
	return whole.snapshot
}

type wholeSnapshot struct {
	sync.Mutex
	block    blockid.Ref
	snapshot []byte
}

func (s *Server) convertSnapshot(ref blockid.Ref) []byte {
	file, err := s.Store.Snapshot(ref)
	if err != nil {
		return nil
	}
	defer file.Close()
	headers := s.Store.CheckpointHeaders(ref)
	// Format 1 is the longer.
	if info, err := file.Stat(); err != nil || info.Size() > protocol.MaxWholeSnapshot || len(headers) == 0 {
		return nil
	}
	if state, retained := s.Ledger.State(ref.Hash); retained {
		return state.Cache().Snapshot()
	}
	cache, err := statecache.ReadSnapshot(s.Ledger.Head().Cache().Settings(), "", headers[0].Root, file)
	if err != nil {
		return nil
	}
	return cache.Snapshot()
}

func (s *Server) offered() []blockid.Ref {
	checkpoints := s.Store.Checkpoints()
	return checkpoints[:min(len(checkpoints), offeredCheckpoints)]
}
