//go:build unix

package devnet

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/shallownode/shallownode/internal/node/control"
)

func TestNodesDoNotGetTheUsersVariables(t *testing.T) {
	t.Setenv("SHALLOWNODE_NETWORK", "mainnet")
	t.Setenv("GOGC", "50")
	log := filepath.Join(t.TempDir(), "log")
	p, err := startProcess(exec.Command("sh", "-c", `echo "$SHALLOWNODE_NETWORK,$GOGC" >&2`), log, func(control.Event) {})
	if err != nil {
		t.Fatal(err)
	}
	<-p.done
	if got, _ := os.ReadFile(log); string(got) != ",50\n" {
		t.Errorf("the process saw %q, want only GOGC", got)
	}
}
