package blocktest

import (
	"context"
	"encoding/binary"
	"regexp"
	"sync/atomic"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/oracle"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
	"github.com/shallownode/shallownode/proof"
)

// TestPublicCases runs every case, and holds every accepted block, at every
// capacity, against go-ethereum's StateDB and against the caches of release 1.
func TestPublicCases(t *testing.T) {
	testkit.Long(t)
	for _, set := range []struct {
		name  string
		cases int
		// What release 1 gave: how many caches, and the sum of the first eight
		// bytes of their digests, which is the same in any order.
		caches, digests uint64
	}{
		{"blockchain-tests", 517, 4968, 0xbc100eefeb0d7bc4},
		{"spec-tests", 10_153, 31_197, 0xcd334c4c9657232a},
	} {
		t.Run(set.name, func(t *testing.T) {
			files, err := Files([]string{publicdata.Path(t, set.name)})
			if err != nil {
				t.Fatal(err)
			}
			var caches, digests atomic.Uint64
			p := player{audit: func(ctx context.Context, config *params.ChainConfig, parent *chain.State, block *types.Block, src proof.Source, got *chain.Result) error {
				caches.Add(1)
				digests.Add(binary.BigEndian.Uint64(got.State.Cache().Digest().Bytes()))
				return oracle.Compare(ctx, config, parent, block, src, got)
			}}
			if s := p.run(t.Context(), files, regexp.MustCompile(""), func() {}); s.Passed != set.cases || s.Failed != 0 || s.Skipped != 0 {
				t.Fatalf("%d passed, %d failed, %d skipped: %+v", s.Passed, s.Failed, s.Skipped, s.Failures[:min(s.Failed, 10)])
			}
			if caches.Load() != set.caches || digests.Load() != set.digests {
				t.Errorf("%d caches whose digests sum to %#x, and release 1 has %d and %#x", caches.Load(), digests.Load(), set.caches, set.digests)
			}
		})
	}
}
