package main

import (
	"strings"

	"github.com/urfave/cli/v2"
)

// flagHelp formats a flag's line of help. go-ethereum replaces the library's own
// formatter, for every program that imports it, with one that suits only geth.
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
