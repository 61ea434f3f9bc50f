package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/status"
)

// describe returns all that a takeover changes, of a chain of three blocks.
func describe(t *testing.T, s *Store, chain []*types.Block) string {
	text := fmt.Sprint(s.Head(), s.Origin(), s.SnapshotPeer(), s.Checkpoints())
	for _, checkpoint := range s.Checkpoints() {
		file, err := s.Snapshot(checkpoint)
		check(t, err)
		snapshot, err := io.ReadAll(file)
		check(t, errors.Join(err, file.Close()))
		text += string(snapshot)
	}
	for _, block := range chain {
		_, found := s.Find(block.Hash())
		text += fmt.Sprint(found, describeFile(s.Witness(ref(block))))
	}
	for _, folder := range []string{snapshotsDir, witnessesDir} {
		files, _ := os.ReadDir(filepath.Join(s.dir, folder)) // it may not be there
		text += fmt.Sprint(" ", len(files))
	}
	return text
}

// The takeover's checkpoint is of a block that has one already, and its witnesses
// are for blocks that have some.
func TestTakeoverIsAllOrNothing(t *testing.T) {
	chain := []*types.Block{childOf(first, 0)}
	for range 2 {
		chain = append(chain, childOf(chain[len(chain)-1], 0))
	}
	headers, errKilled := []*types.Header{chain[0].Header()}, errors.New("killed")
	// attempt returns the store's contents before a takeover, and after it and a restart.
	attempt := func(killAt int64) (before, after string, killed bool) {
		dir := t.TempDir()
		s, _ := withWitnesses(t, dir, largeWitness, largeWitness)
		draft := func(content string) *Draft {
			d, err := s.NewDraft()
			check(t, err)
			_, err = d.Write([]byte(content))
			check(t, err)
			return d
		}
		check(t, s.PutCheckpoint(headers, draft("ours")))
		before = describe(t, s, chain)
		takeover := s.NewTakeover(Start{Origin: ref(chain[0]), Peer: enode.ID{1}, Headers: headers, Snapshot: draft("theirs")})
		check(t, takeover.PutBlock(chain[1], blockid.Seal{}, bytes.ToUpper(largeWitness), nil))
		check(t, takeover.PutBlock(chain[2], blockid.Seal{}, []byte("small"), nil))
		var writes atomic.Int64
		s.BeforeEachWrite(func() error {
			if writes.Add(1) == killAt {
				return errKilled
			}
			return nil
		})
		_, _ = s.SetHead(Move{Head: ref(chain[2]), Takeover: takeover}) // the restart tells
		s = reopen(t, s, dir)
		return before, describe(t, s, chain), killAt <= writes.Load()
	}
	old, taken, _ := attempt(0)
	if old == taken {
		t.Fatal("the takeover changes nothing")
	}
	outcomes := make(map[string]bool)
	for write := int64(1); ; write++ {
		_, after, killed := attempt(write)
		if !killed {
			break
		}
		if outcomes[after] = true; after != old && after != taken {
			t.Errorf("killed at write %d, the store has\n%s\nwant\n%s\nor\n%s", write, after, old, taken)
		}
	}
	if len(outcomes) != 2 {
		t.Errorf("the kills had %d outcomes: want one before the batch and one after", len(outcomes))
	}
}

func TestSkippedBlocksAndFinalityFollowTheChain(t *testing.T) {
	dir, chain := t.TempDir(), []*types.Block{first}
	s := reopen(t, nil, dir)
	check(t, s.Init(first))
	for n := range 100 {
		chain = append(chain, childOf(chain[n], 0))
	}
	validate := func(from, to int, finalized blockid.Ref) {
		for _, block := range chain[from : to+1] {
			check(t, s.PutBlock(block, blockid.Seal{}, nil, nil))
		}
		_, err := s.SetHead(Move{Head: ref(chain[to]), Finality: Finality{Finalized: finalized}})
		check(t, err)
		s = reopen(t, s, dir)
	}
	wantSkipped := func(want ...status.Range) {
		t.Helper()
		if got := s.Skipped(); !slices.Equal(got, want) {
			t.Errorf("skipped %v: want %v", got, want)
		}
	}
	validate(5, 6, ref(chain[5]))
	validate(10, 12, blockid.Ref{})
	wantSkipped(status.Range{From: 1, To: 4}, status.Range{From: 7, To: 9})
	if got := s.Finality().Finalized; got != ref(chain[5]) {
		t.Errorf("the finalized block is %d", got.Number)
	}

	for n := 20; n < 100; n += 2 {
		validate(n, n, blockid.Ref{})
	}
	if got := s.Skipped(); len(got) != rememberedSkips || got[len(got)-1] != (status.Range{From: 97, To: 97}) {
		t.Errorf("after many skips, they are %v", got)
	}

	validate(1, 3, blockid.Ref{})
	if wantSkipped(); s.Finality() != (Finality{}) {
		t.Errorf("below the finalized block, finality is %v", s.Finality())
	}
}
