package replay

import (
	"testing"

	"github.com/shallownode/shallownode/internal/testkit/endpoint"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
)

func TestMainnetFromAnOrdinaryEndpoint(t *testing.T) {
	pair, node := endpoint.Mainnet(t)
	ordinary, saved := endpoint.Serve(t, node.Handler(t), endpoint.Settings{}), t.TempDir()
	fromFiles := func(dir string) *Summary {
		return must(newRun(lru(30_000)).Files(t.Context(), []string{dir}, nil, nil))
	}
	type figures struct{ accesses, hits, stripped, stateless int64 }
	of := func(s *Summary) figures { return figures{s.Accesses, s.Hits, s.WitnessBytes, s.StatelessWitnessBytes} }

	got := must(newRun(lru(30_000)).Remote(t.Context(), Node{URL: ordinary.URL, From: new(pair[0].NumberU64()), Save: saved}, nil))
	want := of(fromFiles(publicdata.Path(t, "mainnet-witnesses")))
	if of(got) != want {
		t.Errorf("proofs give %+v, and the recorded witnesses %+v", of(got), want)
	}
	if again := of(fromFiles(saved)); again != want {
		t.Errorf("the saved blocks give %+v, want %+v", again, want)
	}
	calls := 0
	for _, some := range ordinary.Take() {
		calls += len(some)
	}
	if got.Calls != uint64(calls) || got.FromProofs != 2 {
		t.Errorf("the summary has %+v, and the endpoint %d calls", *got.Upstream, calls)
	}
}
