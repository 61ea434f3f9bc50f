package geth

import (
	"log/slog"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/rawdb"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/statecache"
)

func TestGenesisAccountsAreStoredOnlyAsState(t *testing.T) {
	g := testkit.Must(genesis.New([]common.Address{{1}}, time.Second, statecache.DefaultSettings(), nil))(t)
	dir, hash := t.TempDir(), g.Block().Hash()
	for range 2 {
		started := testkit.Must(Start(dir, g, hash, false, slog.New(slog.DiscardHandler)))(t)
		if listed := rawdb.ReadGenesisStateSpec(started.eth.ChainDb(), hash); len(listed) > 0 {
			t.Errorf("the accounts are listed in %d bytes", len(listed))
		}
		if !started.Has(blockid.Ref{Hash: hash}) {
			t.Error("the genesis has no state")
		}
		if err := started.Close(); err != nil {
			t.Fatal(err)
		}
	}
}
