//go:build !unix

package devnet

import (
	"errors"
	"os"
	"os/exec"
)

// The other commands work without these.

func tryLock(*os.File) (bool, error) { return false, errors.New("a devnet needs Linux or macOS") }

func adopt(*exec.Cmd, *os.File) {}
