package main

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const samples = "../../testdata"

// runLine runs a command line, to which it adds the paths, and returns its
// standard output.
func runLine(t *testing.T, stdin, line string, paths ...string) (string, error) {
	t.Helper()
	var stdout, stderr bytes.Buffer
	args := append(strings.Fields("shallownode "+line), paths...)
	err := newApp(strings.NewReader(stdin), &stdout, &stderr).RunContext(t.Context(), args)
	return stdout.String(), err
}

// The commands are those of docs/gen.md.
func TestSamplesAreWhatGenWrites(t *testing.T) {
	dir := t.TempDir()
	for line, path := range map[string]string{
		"gen trace --blocks 10 --transactions 4":                           "trace.jsonl",
		"gen chain --blocks 10 --transactions 12 --accounts 30 --tokens 2": "chain",
	} {
		if _, err := runLine(t, "", line, filepath.Join(dir, path)); err != nil {
			t.Fatal(err)
		}
	}
	for _, name := range []string{"trace.jsonl", "chain/chain.rlp", "chain/genesis.json"} {
		written, _ := os.ReadFile(filepath.Join(dir, name))
		if kept, err := os.ReadFile(filepath.Join(samples, name)); err != nil || !bytes.Equal(written, kept) {
			t.Errorf("testdata/%s is not what gen writes (error %v)", name, err)
		}
	}
}

func TestGenFlagsChangeThePreset(t *testing.T) {
	text, err := runLine(t, "", "gen trace --preset generic --blocks 2 --storage 0 --accounts 3 --cold 0")
	accounts := make(map[string]bool)
	for row := range strings.Lines(text) {
		_, account, _ := strings.Cut(row, `"account":`)
		accounts[account] = true
	}
	if err != nil || len(accounts) != 3 {
		t.Errorf("%d keys, want 3 (error %v)", len(accounts), err)
	}
}

func TestOneOfAKindIsSingular(t *testing.T) {
	for _, line := range []string{
		"gen trace --blocks 1 " + filepath.Join(t.TempDir(), "trace"),
		"sim state --blocks 1 --policy recent --recent-blocks 1",
		"sim blocks --blocks 1 --requests 1 --runs 1",
	} {
		out, err := runLine(t, "", line)
		if err != nil || !strings.Contains(out, " 1 block") || regexp.MustCompile(` 1 (block|request|run)s`).MatchString(out) {
			t.Errorf("%s: error %v, and output\n%s", line, err, out)
		}
	}
}
