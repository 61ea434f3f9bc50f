package main

import (
	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/report"
)

// origin returns the command line and the version, for a page to name.
func origin(c *cli.Context) report.Origin {
	made := report.Origin{Version: c.App.Version}
	for _, outer := range c.Lineage() {
		if outer.Command != nil && outer.Command.Name == c.App.Name {
			made.Command = append([]string{c.App.Name}, outer.Args().Slice()...)
		}
	}
	return made
}
