package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	geth "github.com/ethereum/go-ethereum/version"
	"github.com/urfave/cli/v2"
)

// release is set by the linker in a release archive.
var release string

// version returns the name of the release, or else what the Go toolchain knows
// of the module.
func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

func versionText() string {
	return fmt.Sprintf("%s (go-ethereum v%d.%d.%d, %s, %s/%s)", version(), geth.Major, geth.Minor, geth.Patch, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

func versionCommand() *cli.Command {
	return &cli.Command{
		Name:  "version",
		Usage: "print the version, as --version does",
		Description: `Example:
   shallownode version`,
		Action: func(c *cli.Context) error {
			cli.ShowVersion(c)
			return nil
		},
	}
}
