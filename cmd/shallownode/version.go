package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/crypto/secp256k1"
	geth "github.com/ethereum/go-ethereum/version"
	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/keccak"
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
	return fmt.Sprintf("%s (go-ethereum v%d.%d.%d, %s, %s/%s, signatures by %s, Keccak by the %s kernel)",
		version(), geth.Major, geth.Minor, geth.Patch, runtime.Version(), runtime.GOOS, runtime.GOARCH, signatureLibrary(), keccak.Best())
}

// signatureLibrary names what go-ethereum recovers senders with. That depends on
// whether the build could compile C.
func signatureLibrary() string {
	if _, inC := crypto.S256().(*secp256k1.BitCurve); inC {
		return "libsecp256k1"
	}
	return "decred/secp256k1"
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
