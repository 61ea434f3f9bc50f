//go:build unix

package e2e

import (
	"encoding/json"
	"path/filepath"
	"slices"
	"testing"

	"github.com/shallownode/shallownode/internal/devnet"
	"github.com/shallownode/shallownode/internal/testkit"
)

func TestShallowProducersAlone(t *testing.T) {
	testkit.Long(t)
	dir := t.TempDir()
	r := startDevnet(t, "--datadir", dir, "--producers", "0", "--shallow-producers", "3", "--providers", "1", "--shallow", "0", "--blocks", "30", "--json")
	first := r.wantConverged(5, 30)
	if maker, provider := first.Nodes[0], first.Nodes[3]; maker.Name != "shallow-producer-0" || maker.Role != "shallow" || provider.Name != "provider-0" {
		t.Errorf("the nodes are %+v", first.Nodes)
	}
	var counts struct {
		Bytes          int `json:"transaction_witness_bytes"`
		StatelessBytes int `json:"stateless_transaction_witness_bytes"`
		Bare           int `json:"bare_transactions"`
		Requests       int `json:"provider_requests"`
	}
	check(t, json.Unmarshal([]byte(r.stdout.String()), &counts))
	if counts.Bytes == 0 || counts.Bytes >= counts.StatelessBytes || counts.Bare == 0 || counts.Requests == 0 {
		t.Errorf("the summary counts %+v", counts)
	}

	start(t, "devnet", "--port", "0", "--datadir", dir, "--shallow-producers", "2").wantRefusal("--shallow-producers is 2, but was 3")
	start(t, "devnet", "--port", "0", "--datadir", dir, "--providers", "0").wantRefusal("need a node that has the full state")
	resumed := start(t, "devnet", "--port", "0", "--datadir", dir, "--blocks", "40", "--json").wantConverged(5, 40)
	export := filepath.Join(dir, "chain.rlp")
	start(t, "export", "--datadir", dir, export).wantExit(0)
	head, transactions := importIntoGeth(t, filepath.Join(dir, "genesis.json"), export)
	if head.Hash().Hex() != resumed.Nodes[0].HeadHash || transactions != resumed.Transactions || transactions <= first.Transactions {
		t.Errorf("go-ethereum reached %v with %d transactions; the runs ended with %d and %d", head.Hash(), transactions, first.Transactions, resumed.Transactions)
	}
}

func TestChaosWithShallowProducers(t *testing.T) {
	testkit.Long(t)
	r := startDevnet(t, "--producers", "1", "--shallow-producers", "2", "--providers", "1", "--shallow", "1",
		"--chaos", "--seed", "16", "--retain", "5", "--blocks", "35", "--json")
	if s := r.wantConverged(6, 35); s.Acknowledged == 0 || s.Transactions < s.Acknowledged {
		t.Errorf("%d transactions acknowledged, %d on the chain", s.Acknowledged, s.Transactions)
	}
	var chaos struct {
		Faults []devnet.Fault `json:"fault_log"`
	}
	check(t, json.Unmarshal([]byte(r.stdout.String()), &chaos))
	if !slices.ContainsFunc(chaos.Faults, func(f devnet.Fault) bool { return f.Kind == devnet.KillFault && f.Nodes[0] == "provider-0" }) {
		t.Error("the provider was not killed: choose a seed that kills it early")
	}
}
