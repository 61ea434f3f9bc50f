package replay

import (
	"crypto/sha256"
	"encoding/hex"
	"path/filepath"
	"testing"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
	"github.com/shallownode/shallownode/statecache"
)

// digestsOf validates real blocks under a few settings, and returns a hash of
// the digest of every cache on the way. After a gap the caches start empty.
func digestsOf(t *testing.T, paths ...string) string {
	caches := []statecache.Settings{
		{Policy: statecache.LRU, Capacity: 30_000, CodeBytes: 16 << 20, RecentBlocks: 6},
		{Policy: statecache.LRU, Capacity: 20, CodeBytes: 2000, RecentBlocks: 6},
		{Policy: statecache.FIFO, Capacity: 100, CodeBytes: 100_000, RecentBlocks: 6},
		{Policy: statecache.Recent, Capacity: 1, CodeBytes: 100_000, RecentBlocks: 2},
	}
	set := must(fileset.Gather(t.Context(), paths, nil))
	defer set.Close()
	blocks := must(OpenBlocks(t.Context(), set, nil))
	defer blocks.Close()
	states, all := make([]*chain.State, len(caches)), sha256.New()
	for step, err := range blocks.All(t.Context()) {
		if err != nil {
			t.Fatal(err)
		}
		for i, settings := range caches {
			if states[i] == nil || states[i].Header().Hash() != step.Block.ParentHash() {
				states[i] = must(chain.NewState(blocks.Config, must(statecache.New(settings, "", step.Parent.Root)), step.Parent))
			}
			states[i] = must(states[i].Validate(t.Context(), step.Block, step.Source)).State
			all.Write(states[i].Cache().Digest().Bytes())
		}
	}
	return hex.EncodeToString(all.Sum(nil)[:16])
}

// Nodes of different releases compare digests. The values are what digestsOf
// gives in release 1, and must never change.
func TestDigestsAreThoseOfRelease1(t *testing.T) {
	testkit.Long(t)
	for data, want := range map[string]string{
		"mainnet-witnesses": "1bc8a204cc301732c67ff0033bf5a3da",
		"frontier-witness":  "44811bd8bceb144f6417da4c5d51f43d",
		"fork-witnesses":    "1bdbc302cf062e0c8d156c05b1788a18",
		"chain":             "cb1f924db786e57b5fe76935dc82dc3b",
	} {
		t.Run(data, func(t *testing.T) {
			if got := digestsOf(t, publicdata.Path(t, data)); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		})
	}
	dir := publicdata.GethChain(t)
	if got, want := digestsOf(t, filepath.Join(dir, "genesis.json"), filepath.Join(dir, "chain.rlp")), "3ec41973d5329ff1931fcefc635012c7"; got != want {
		t.Errorf("go-ethereum's chain: got %s, want %s", got, want)
	}
}
