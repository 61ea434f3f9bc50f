//go:build unix

package e2e

import (
	"encoding/json"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/shallownode/shallownode/internal/testkit"
)

func TestNodeThatIsHeldBackIsNamed(t *testing.T) {
	testkit.Long(t)
	r := startDevnet(t, "--producers", "1", "--shallow", "1", "--stateless", "0", "--json").ready()
	shows := func(pattern string) {
		t.Helper()
		from, line := len(r.stderr.String()), regexp.MustCompile(`(?m)`+pattern)
		eventually(t, "the screen shows "+pattern, func() bool { return line.MatchString(r.stderr.String()[from:]) })
	}
	const saving, notSaving = `\d% +0$`, `B +- +0  shallow-0 is \d+ behind$`
	shows(saving)

	pid := r.node("shallow-0").PID
	r.signal("shallow-0", syscall.SIGSTOP)
	t.Cleanup(func() {
		if t.Failed() && alive(pid) {
			_ = syscall.Kill(pid, syscall.SIGCONT)
		}
	})
	shows(`\*  shallow-0 is stuck at block \d+, \d+ blocks behind: it does not answer$`)
	shows(notSaving)
	r.signal("shallow-0", syscall.SIGCONT)
	shows(saving)
	eventually(t, "it is said to have caught up", func() bool { return strings.Contains(r.stderr.String(), "shallow-0 has caught up") })

	r.control("partition", `{"nodes": ["shallow-0"]}`)
	shows(`shallow-0 is stuck at block \d+, \d+ blocks behind: it is cut off; no peer is connected$`)
	check(t, r.cmd.Process.Signal(os.Interrupt))
	r.wantExit(0)
	var s struct {
		Nodes []struct {
			Height int `json:"height"`
			Lag    *struct {
				Blocks  int      `json:"blocks"`
				Stuck   bool     `json:"stuck"`
				Reasons []string `json:"reasons"`
			} `json:"lag"`
		} `json:"nodes"`
	}
	check(t, json.Unmarshal([]byte(r.stdout.String()), &s))
	maker, held := s.Nodes[0], s.Nodes[1]
	if maker.Lag != nil || held.Lag == nil {
		t.Fatal("want a lag for the shallow node alone")
	}
	if !held.Lag.Stuck || held.Lag.Blocks != maker.Height-held.Height || !slices.Contains(held.Lag.Reasons, "no peer is connected") {
		t.Errorf("at block %d of %d, the lag is %+v", held.Height, maker.Height, held.Lag)
	}
}
