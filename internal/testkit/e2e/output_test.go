//go:build unix

package e2e

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/shallownode/shallownode/internal/testkit"
)

// startUnread starts a devnet whose output goes to a pipe that is full, and stays so.
func startUnread(t *testing.T, flags ...string) *exec.Cmd {
	program, err := build()
	check(t, err)
	reader, writer, err := os.Pipe()
	check(t, err)
	t.Cleanup(func() { reader.Close(); writer.Close() })
	for written := 0; written == 0; {
		check(t, writer.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
		written, _ = writer.Write(make([]byte, 4<<20)) // times out when the pipe is full
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program, append([]string{"devnet", "--port", "0", "--block-time", "50ms",
		"--producers", "1", "--shallow", "0", "--stateless", "0", "--accounts", "1", "--tps", "0"}, flags...)...)
	cmd.Stdout, cmd.Stderr = writer, writer
	check(t, cmd.Start())
	return cmd
}

func TestOutputThatNobodyReadsStopsNothing(t *testing.T) {
	testkit.Long(t)
	check(t, startUnread(t, "--blocks", "20").Wait())

	dir := t.TempDir()
	endless := startUnread(t, "--blocks", "1000000", "--datadir", dir)
	eventually(t, "the producer has started", func() bool {
		_, err := os.Stat(filepath.Join(dir, "producer-0", "geth"))
		return err == nil
	})
	check(t, endless.Process.Signal(os.Interrupt))
	if err := endless.Wait(); endless.ProcessState.ExitCode() != 1 {
		t.Errorf("after Ctrl-C: %v, want exit status 1", err)
	}
}
