package node

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	beaconparams "github.com/ethereum/go-ethereum/beacon/params"
	"github.com/ethereum/go-ethereum/ethclient"

	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/beaconmock"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
)

// TestOneCommand runs the README's command on two blocks of mainnet, behind an endpoint
// that has only eth_ methods and a beacon node whose committee is the test's.
func TestOneCommand(t *testing.T) {
	testkit.Long(t)
	pair, recorded := endpoint.Mainnet(t)
	rpcURL := endpoint.Serve(t, http.StripPrefix("/"+upstreamKey, recorded.Handler(t)), endpoint.Settings{}).URL + "/" + upstreamKey
	chain, beacon := beaconmock.Chain{Config: beaconparams.MainnetLightConfig}, new(beaconmock.Node)
	server := httptest.NewServer(beacon)
	defer server.Close()
	slot := (pair[0].Time() - chain.Config.GenesisTime) / 12
	checkpoint := beacon.AddCheckpoint(chain, beaconmock.Block{Slot: slot / 32 * 32})

	home, log := t.TempDir(), new(logBuffer)
	command := exec.CommandContext(t.Context(), workingTree.program(t), "node", "--network", "mainnet", "--upstream", rpcURL, "--beacon-api", server.URL+"/"+upstreamKey)
	command.Env, command.Stderr = []string{
		"HOME=" + home, "SHALLOWNODE_BEACON_CHECKPOINT=" + checkpoint.Hex(), "SHALLOWNODE_LOG_FORMAT=json", "SHALLOWNODE_PORT=0", "SHALLOWNODE_P2P_PORT=0",
	}, log
	testkit.Check(t, command.Start())
	defer func() {
		testkit.Check(t, command.Process.Signal(os.Interrupt))
		if err := command.Wait(); err != nil || t.Failed() || os.Getenv("SHALLOWNODE_TEST_LOG") != "" {
			t.Log(log)
			testkit.Check(t, err)
		}
	}()
	log.await(t, `"Started"`)
	var started struct{ RPC, Datadir string }
	for line := range strings.Lines(log.String()) {
		testkit.Check(t, json.Unmarshal([]byte(line), &started))
	}
	if !strings.HasPrefix(started.Datadir, home) || !strings.HasSuffix(started.Datadir, filepath.Join("mainnet", "provider")) {
		t.Errorf("the data directory is %s", started.Datadir)
	}
	client := must(ethclient.Dial(started.RPC))(t)
	defer client.Close()

	var s status.Status
	for i, block := range pair {
		beacon.SetHead(chain.Sign(beaconmock.Update{Head: beaconmock.Block{Slot: slot + uint64(i), Hash: block.Hash()}}))
		waitFor(t, "the signed head", func() bool { return client.Client().Call(&s, "shallow_status") == nil && s.HeadHash == block.Hash() })
	}
	if s.Transactions != 212 || s.HeadSource != status.FromLightClient || s.UpstreamCalls == 0 {
		t.Errorf("the status is %+v", s)
	}

	// The blocks are old by now.
	head := pair[1]
	if _, err := client.BalanceAt(t.Context(), head.Coinbase(), nil); err == nil || !strings.Contains(err.Error(), "--max-head-age is 2m0s") {
		t.Errorf("a read of the latest block gives %v", err)
	}
	if got, want := must(client.BalanceAt(t.Context(), head.Coinbase(), head.Number()))(t), head.After.GetBalance(head.Coinbase()).ToBig(); got.Cmp(want) != 0 {
		t.Errorf("the fee recipient has %d wei, and by go-ethereum %d", got, want)
	}
	shown := log.String()
	for route, want := range map[string]int{"/health": http.StatusServiceUnavailable, "/metrics": http.StatusOK} {
		response, err := http.Get(started.RPC + route)
		testkit.Check(t, err)
		shown += string(must(io.ReadAll(response.Body))(t))
		if response.Body.Close(); response.StatusCode != want {
			t.Errorf("%s gives %s", route, response.Status)
		}
	}
	if strings.Contains(shown, upstreamKey) {
		t.Error("a URL's key is shown")
	}
}
