//go:build unix

package e2e

import (
	"encoding/json"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
)

type replayed struct {
	Blocks       int    `json:"blocks"`
	Transactions int    `json:"transactions"`
	Hits         int    `json:"hits"`
	WitnessBytes int    `json:"witness_bytes"`
	HeadHash     string `json:"head_hash"`
}

func (r *run) wantReplayed() (figures replayed) {
	r.t.Helper()
	r.wantExit(0)
	check(r.t, json.Unmarshal([]byte(r.stdout.String()), &figures))
	return figures
}

func TestReplayFromAProducer(t *testing.T) {
	testkit.Long(t)
	dir, saved := filepath.Join(t.TempDir(), "network"), t.TempDir()
	network := startDevnet(t, "--datadir", dir, "--producers", "1", "--shallow", "1", "--stateless", "0").ready()
	replay := func(flags ...string) *run {
		return start(t, append([]string{"replay", "--json", "--cache", "200", "--genesis", filepath.Join(dir, "genesis.json")}, flags...)...)
	}
	producer := network.node("producer-0").RPC

	follower := replay("--rpc", producer, "--from", "1", "--follow")
	eventually(t, "block 12 is validated", func() bool { return strings.Contains(follower.stderr.String(), "block=12 ") })
	check(t, follower.cmd.Process.Signal(os.Interrupt))
	if followed := follower.wantReplayed(); followed.Blocks < 12 || followed.Hits == 0 {
		t.Errorf("following gave %+v", followed)
	}

	fetched := replay("--rpc", producer, "--from", "3", "--to", "12", "--save", saved).wantReplayed()
	if again := replay(saved).wantReplayed(); fetched.Blocks != 10 || again != fetched {
		t.Errorf("the producer gave %+v, and the saved blocks %+v", fetched, again)
	}
	// Behind an endpoint without debug_executionWitness, a shallow node proves what its peer does.
	shallow, err := url.Parse(network.node("shallow-0").RPC)
	check(t, err)
	ordinary, savedFromProofs := endpoint.Serve(t, httputil.NewSingleHostReverseProxy(shallow), endpoint.Settings{}), t.TempDir()
	proved := replay("--rpc", ordinary.URL, "--from", "3", "--to", "12", "--save", savedFromProofs).wantReplayed()
	if again := replay(savedFromProofs).wantReplayed(); proved != fetched || again != fetched {
		t.Errorf("proofs gave %+v, and the blocks saved from them %+v, want %+v", proved, again, fetched)
	}
	witnessesOnly := endpoint.Serve(t, httputil.NewSingleHostReverseProxy(shallow), endpoint.Settings{Offers: "debug_executionWitness", Lacks: []string{"eth_getProof"}})
	if own := replay("--rpc", witnessesOnly.URL, "--from", "3", "--to", "12").wantReplayed(); own != fetched {
		t.Errorf("a shallow node's witnesses gave %+v, want %+v", own, fetched)
	}
}
