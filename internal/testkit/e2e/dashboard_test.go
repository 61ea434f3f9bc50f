//go:build unix

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/shallownode/shallownode/internal/testkit/endpoint"
	"github.com/shallownode/shallownode/internal/testkit/livechain"
)

func findChromium(t *testing.T) string {
	t.Helper()
	needPackages(t, "playwright-core")
	for _, name := range []string{os.Getenv("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"} {
		if browser, err := exec.LookPath(name); err == nil {
			return browser
		}
	}
	lacking(t, "Chromium")
	return ""
}

// browse runs a script of testdata/dashboard on the devnet, as a subtest.
func (r *run) browse(t *testing.T, browser, script string, args ...string) {
	t.Run(script, func(t *testing.T) {
		// A script that fails may leave the devnet or a node frozen.
		nodes := r.view().Nodes
		defer func() {
			_ = r.cmd.Process.Signal(syscall.SIGCONT) // it may have ended
			for _, node := range nodes {
				if t.Failed() && node.PID > 0 && alive(node.PID) {
					_ = syscall.Kill(node.PID, syscall.SIGCONT)
				}
			}
		}()
		runScript(t, filepath.Join("dashboard", script+".js"), append([]string{browser, r.dashboard}, args...)...)
	})
}

// These tests mostly wait, for blocks and for timeouts, so they run side by side.

func TestDashboardOfABusyDevnet(t *testing.T) {
	browser := findChromium(t)
	t.Parallel()
	r := startDevnet(t, "--producers", "2", "--shallow-producers", "1", "--providers", "1",
		"--block-time", "300ms", "--tps", "15", "--retain", "5", "--cache", "1000").ready()
	for _, script := range []string{"websites", "figures", "blocks", "controls"} {
		r.browse(t, browser, script)
	}
}

func TestDashboardOfAQuietDevnet(t *testing.T) {
	browser := findChromium(t)
	t.Parallel()
	r := startDevnet(t, "--producers", "1", "--shallow", "1", "--stateless", "0", "--block-time", "100ms", "--tps", "0").ready()
	r.browse(t, browser, "quiet")
	r.browse(t, browser, "outages", strconv.Itoa(r.cmd.Process.Pid))
}

func TestDashboardOfAFork(t *testing.T) {
	browser := findChromium(t)
	t.Parallel()
	upstream := serveChain(t, livechain.Genesis("Osaka"), 12, endpoint.Settings{})
	r := upstream.fork("--shallow-producers", "1", "--shallow", "0", "--stateless", "0").ready()
	r.browse(t, browser, "fork", upstream.Head().Hash().Hex())
}
