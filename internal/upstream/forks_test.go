package upstream

import (
	"math"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/forkid"
	"github.com/ethereum/go-ethereum/params"
)

func TestForksOfGoEthereum(t *testing.T) {
	for name, amsterdam := range map[string]*uint64{"one ahead": new(uint64(1000)), "none ahead": nil} {
		t.Run(name, func(t *testing.T) {
			genesis, config := core.DeveloperGenesisBlock(30_000_000, nil), *params.MergedTestChainConfig
			genesis.Config, config.AmsterdamTime = &config, amsterdam
			chain, url := startGoEthereum(t, genesis)
			want := []Fork{{0, forkid.NewID(&config, chain.Genesis(), 0, 0).Hash}}
			if amsterdam != nil {
				want = append(want, Fork{*amsterdam, forkid.NewID(&config, chain.Genesis(), 0, math.MaxUint64).Hash})
			}
			if got := must(dial(t, url).Forks(t.Context())); !slices.Equal(got, want) {
				t.Errorf("got %x, want %x", got, want)
			}
		})
	}
}

func TestForksOfANodeWithoutTheMethod(t *testing.T) {
	var requests atomic.Int64
	c := dial(t, serve(t, counted(newMockNode(1).handler(t, "eth"), &requests)))
	if forks := must(c.Forks(t.Context())); forks != nil {
		t.Errorf("got forks %x", forks)
	}
	if requests.Load() != 1 {
		t.Errorf("%d requests, want 1", requests.Load())
	}
	if !c.endpoints[0].demotedUntil().IsZero() {
		t.Error("the node was demoted")
	}
}

func TestMalformedForkID(t *testing.T) {
	_, err := dial(t, serve(t, answer(http.StatusOK, `{"result":{"current":{"activationTime":0,"forkId":"0x01"}}}`))).Forks(t.Context())
	wantError(t, err, "a fork ID has 1 bytes")
}
