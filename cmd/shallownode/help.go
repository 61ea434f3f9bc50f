package main

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// go-ethereum changes the library's help, for every program that imports it, in
// ways that suit only geth.
func init() {
	cli.FlagStringer = flagHelp
	cli.HelpFlag.(*cli.BoolFlag).Category = ""
	cli.VersionFlag.(*cli.BoolFlag).Category = ""
}

// helpCommand stands in for the library's own, which stops at the first word.
func helpCommand() *cli.Command {
	return &cli.Command{
		Name:      "help",
		Usage:     "print a command's help, as --help does",
		ArgsUsage: "[COMMAND...]",
		Action: func(c *cli.Context) error {
			return c.App.RunContext(c.Context, slices.Concat([]string{c.App.Name}, c.Args().Slice(), []string{"--help"}))
		},
	}
}

// flagHelp formats a flag's line of help.
func flagHelp(flag cli.Flag) string {
	var names []string
	for _, name := range flag.Names() {
		names = append(names, "--"[:min(len(name), 2)]+name)
	}
	line := strings.Join(names, ", ")
	doc, ok := flag.(cli.DocGenerationFlag)
	if !ok {
		return line
	}
	usage := doc.GetUsage()
	if !doc.TakesValue() {
		return line + "\t" + usage
	}
	// A word in backquotes names the value.
	value := "VALUE"
	if parts := strings.SplitN(usage, "`", 3); len(parts) == 3 {
		value, usage = parts[1], strings.Join(parts, "")
	}
	if text := strings.ReplaceAll(doc.GetDefaultText(), `"`, ""); text != "" {
		usage += " (default: " + text + ")"
	}
	return line + " " + value + "\t" + usage
}
