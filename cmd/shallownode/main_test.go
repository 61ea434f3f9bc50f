package main

import (
	"strings"
	"testing"

	"github.com/urfave/cli/v2"
)

func eachCommand(prefix string, commands []*cli.Command, visit func(line string)) {
	for _, command := range commands {
		visit(prefix + command.Name)
		eachCommand(prefix+command.Name+" ", command.Subcommands, visit)
	}
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	eachCommand("", newApp(nil, nil, nil).Commands, func(line string) {
		help, err := runLine(t, "", line+" --help")
		_, examples, _ := strings.Cut(help, "Example")
		if err != nil || !strings.Contains(examples, "shallownode "+line) || strings.Contains(help, "`") {
			t.Errorf("%s: error %v, help:\n%s", line, err, help)
		}
	})
}

func TestWrongCommandLinesPrintNothing(t *testing.T) {
	wrong := map[string]string{
		"frob":                     `unknown command "frob"`,
		"help frob":                `unknown command "frob"`,
		"bench frob":               "see shallownode bench --help",
		"export --json x":          "export needs --datadir",
		"node":                     "node needs --genesis",
		"devnet --block-time soon": "such as 2s or 300ms",
		"devnet 5":                 "flags only",
		"blocktest . --json":       "flags come before paths",
		"replay --report --json":   "--report takes a value",
		"completion csh":           "bash, zsh or fish",

		"devnet --fork-url=": "--fork-url is empty",
		"devnet -f http://127.0.0.1:1@5 --fork-block-number 6": "--fork-url names block 5",
		"devnet -f http://127.0.0.1:1@latest --providers 0":    "a block's number in decimal",
		"devnet -f http://127.0.0.1:1 --fork-replay --tps 5":   "not both",
	}
	eachCommand("", newApp(nil, nil, nil).Commands, func(line string) { wrong[line+" --frob"] = "not defined: -frob" })
	for line, want := range wrong {
		if out, err := runLine(t, "", line); out != "" || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: printed %q, and got %v; want %q", line, out, err, want)
		}
	}
}

func TestVersionAndHelp(t *testing.T) {
	for line, want := range map[string]string{
		"--version":       "go-ethereum v1.17.11",
		"version":         "Keccak by the ",
		"":                "blocktest",
		"help":            "blocktest",
		"help sim state":  "--policy",
		"bench":           "validate",
		"replay --help":   "--genesis FILE",
		"completion fish": "-l block-time",
	} {
		if out, err := runLine(t, "", line); err != nil || !strings.Contains(out, want) {
			t.Errorf("%q: error %v, and no %q in:\n%s", line, err, want, out)
		}
	}
}
