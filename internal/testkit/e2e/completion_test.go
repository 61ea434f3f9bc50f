package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/testkit"
)

func TestCompletionInShells(t *testing.T) {
	testkit.Long(t)
	// Each prints the choices for the line in $LINE.
	const words = `eval "$(shallownode completion %s)"; COMP_WORDS=(%s); COMP_CWORD=$((${#COMP_WORDS[@]}-1)); %s`
	scripts := map[string]string{
		"bash": fmt.Sprintf(words, "bash", "$LINE", `_shallownode; printf '%s\n' "${COMPREPLY[@]}"`),
		"zsh":  fmt.Sprintf(words, "zsh", "${=LINE}", `compgen -F _shallownode`),
		"fish": `shallownode completion fish | source; complete -C $LINE`,
	}
	program, err := build()
	check(t, err)
	for shell, script := range scripts {
		t.Run(shell, func(t *testing.T) {
			if _, err := exec.LookPath(shell); err != nil {
				lacking(t, shell)
			}
			home := t.TempDir()
			for line, want := range map[string]string{
				"shallownode de":                   "devnet",
				"shallownode sim seg":              "segments",
				"shallownode replay --json --hits": "--hits-only",
			} {
				cmd := exec.CommandContext(t.Context(), shell, "-c", script)
				cmd.Dir = home
				cmd.Env = []string{"LINE=" + line, "HOME=" + home, "PATH=" + filepath.Dir(program) + ":" + os.Getenv("PATH")}
				out, err := cmd.CombinedOutput()
				if err != nil || !slices.Contains(strings.Fields(string(out)), want) {
					t.Errorf("%q: error %v, and %q; want %q", line, err, out, want)
				}
			}
		})
	}
}
