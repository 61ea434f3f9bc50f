package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/node"
)

// variableOf returns the name of the environment variable that stands for a flag.
func variableOf(flag string) string {
	return node.VariablePrefix + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// readVariables sets each flag that was not given from its variable, unless that is
// empty, and returns the variables that it took. The library's EnvVars would take an
// empty one for set, and repeat a bad value, which may be a secret.
func readVariables(c *cli.Context) (taken []string, errs error) {
	for _, flag := range c.Command.Flags {
		name := flag.Names()[0]
		value := os.Getenv(variableOf(name))
		if value == "" || c.IsSet(name) || flag == cli.HelpFlag {
			continue
		}
		if c.Set(name, value) != nil {
			errs = errors.Join(errs, usageError(c, fmt.Errorf("%s does not hold a value for --%s", variableOf(name), name), true))
		} else {
			taken = append(taken, variableOf(name))
		}
	}
	return taken, errs
}
