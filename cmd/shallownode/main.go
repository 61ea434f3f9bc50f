// Command shallownode validates Ethereum blocks without the state database.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/urfave/cli/v2"
)

func main() {
	os.Exit(runApp(interruptible(), newApp(os.Stdin, os.Stdout, os.Stderr), os.Args))
}

// runApp prints the error of a command line, if it has one, and returns the exit status.
func runApp(ctx context.Context, app *cli.App, args []string) int {
	err := app.RunContext(ctx, args)
	if err == nil {
		return 0
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	fmt.Fprintln(secretHider{app.ErrWriter}, "shallownode:", err)
	return 1
}

func newApp(stdin io.Reader, stdout, stderr io.Writer) *cli.App {
	app := &cli.App{
		Name:  "shallownode",
		Usage: "validate Ethereum blocks without the state database",
		Description: `Every block has its own immutable cache of accounts and slots, so a witness can leave
out whatever the parent's cache holds. Flags come before paths.

Examples:
   shallownode devnet
   shallownode replay --report report.html
   shallownode help sim state`,
		Version:              versionText(),
		EnableBashCompletion: true,
		Flags:                []cli.Flag{cli.HelpFlag}, // the library adds it only with its own help command
		Reader:               stdin,
		Writer:               stdout,
		ErrWriter:            stderr,
		Action:               chooseCommand,
		OnUsageError:         usageError,
		Commands: []*cli.Command{
			devnetCommand(),
			nodeCommand(),
			exportCommand(),
			replayCommand(),
			blocktestCommand(),
			genCommand(),
			benchCommand(),
			simCommand(),
			completionCommand(),
			versionCommand(),
			helpCommand(),
		},
	}
	standardise(app.Commands)
	return app
}

// standardise gives every command the same answers to a wrong command line: an
// error, and nothing on standard output.
func standardise(commands []*cli.Command) {
	for _, command := range commands {
		// Without a help command, a path may be called "help".
		command.OnUsageError, command.HideHelpCommand = usageError, true
		if len(command.Subcommands) > 0 {
			command.Action = chooseCommand
			standardise(command.Subcommands)
			continue
		}
		action := command.Action
		command.Action = func(c *cli.Context) error {
			if err := checkArguments(c); err != nil {
				return usageError(c, err, true)
			}
			return action(c)
		}
	}
}

func usageError(c *cli.Context, err error, _ bool) error {
	return fmt.Errorf("%w (see %s --help)", err, c.Command.HelpName)
}

// require insists on flags. The library's own way prints help on standard output.
func require(names ...string) cli.BeforeFunc {
	return func(c *cli.Context) error {
		for _, name := range names {
			if !c.IsSet(name) {
				return usageError(c, fmt.Errorf("%s needs --%s", c.Command.Name, name), true)
			}
		}
		return nil
	}
}

// chooseCommand runs where a command should have been named.
func chooseCommand(c *cli.Context) error {
	switch {
	case c.Args().Present():
		return usageError(c, fmt.Errorf("unknown command %q", c.Args().First()), true)
	case c.Command.Name == c.App.Name:
		return cli.ShowAppHelp(c)
	}
	return cli.ShowSubcommandHelp(c)
}

func checkArguments(c *cli.Context) error {
	if c.Command.ArgsUsage == "" && c.Args().Present() {
		return fmt.Errorf("%s takes flags only, not %q", c.Command.Name, c.Args().First())
	}
	for _, arg := range c.Args().Slice() {
		if _, err := os.Stat(arg); err != nil && arg != "-" && strings.HasPrefix(arg, "-") {
			return fmt.Errorf("%s: flags come before paths", arg)
		}
	}
	// A flag that was given no value takes the next flag for one.
	for _, name := range c.LocalFlagNames() {
		if value := c.String(name); strings.HasPrefix(value, "--") {
			return fmt.Errorf("--%s takes a value, not %s", name, value)
		}
	}
	return nil
}
