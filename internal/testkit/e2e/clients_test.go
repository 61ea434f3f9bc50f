//go:build unix

package e2e

import (
	"context"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/ethereum/go-ethereum/common/hexutil"

	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/testkit"
)

// lacking skips the test, or fails it under .ci/e2e.
func lacking(t *testing.T, what string) {
	t.Helper()
	if os.Getenv("SHALLOWNODE_E2E") != "" {
		t.Fatalf("%s is not installed", what)
	}
	t.Skipf("it needs %s; .ci/e2e installs that and runs it", what)
}

func needPackages(t *testing.T, names ...string) {
	t.Helper()
	testkit.Long(t)
	if _, err := exec.LookPath("node"); err != nil {
		lacking(t, "Node.js")
	}
	for _, name := range names {
		if _, err := os.Stat(filepath.Join("testdata", "node_modules", name)); err != nil {
			lacking(t, name+" from npm")
		}
	}
}

// runScript runs one of testdata's scripts, whose assertions decide its exit status.
func runScript(t *testing.T, script string, args ...string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	out, err := exec.CommandContext(ctx, "node", append([]string{filepath.Join("testdata", script)}, args...)...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
}

func TestWallets(t *testing.T) {
	needPackages(t, "viem", "ethers", "@foundry-rs/cast")
	// With one producer no reorganisation takes back what a script has seen.
	r := startDevnet(t, "--producers", "1", "--shallow", "1", "--tps", "10").ready()
	token := hexutil.Encode(workload.TokenDeployment(big.NewInt(1000)))
	for _, wallet := range []string{"viem", "ethers", "cast"} {
		for _, node := range r.view().Nodes {
			t.Run(wallet+"/"+string(node.Role), func(t *testing.T) { runScript(t, wallet+".js", node.RPC, token) })
		}
	}
}

func TestHardhatNeedsOnlyTheURL(t *testing.T) {
	needPackages(t, "hardhat", "solc")
	r := startDevnet(t, "--producers", "1", "--shallow", "1", "--stateless", "0", "--tps", "0").ready()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "node", "../node_modules/.bin/hardhat", "run", "--network", "devnet", "deploy.js")
	cmd.Dir = filepath.Join("testdata", "hardhat")
	// With CI set, and a home that holds no consent, Hardhat sends no telemetry and looks for no news.
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + t.TempDir(), "CI=true", "NODE_URL=" + r.node("shallow-0").RPC}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}

func TestViemWatchesAnEventThroughAReorganisation(t *testing.T) {
	needPackages(t, "viem")
	runScript(t, "reorg.js", startDevnet(t, "--producers", "2", "--shallow", "1", "--stateless", "0", "--tps", "0").ready().dashboard)
}

func TestTokenCodeIsWhatItsSourceCompilesTo(t *testing.T) {
	needPackages(t, "solc")
	const folder = "../../devnet/token/"
	compiled, err := exec.CommandContext(t.Context(), "node", "testdata/compile.js", folder+"Token.sol").Output()
	check(t, err)
	if kept, err := os.ReadFile(folder + "Token.hex"); err != nil || string(kept) != string(compiled) {
		t.Errorf("Token.hex is out of date (%v): run go generate in its folder", err)
	}
}
