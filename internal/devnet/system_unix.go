//go:build unix

package devnet

import (
	"errors"
	"os"
	"os/exec"
	"syscall"
)

// tryLock takes a lock that lasts until every process has closed the file.
func tryLock(file *os.File) (bool, error) {
	err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return false, nil
	}
	return err == nil, err
}

// adopt makes a child share the lock, and keeps the terminal's Ctrl-C from it:
// the devnet stops its nodes itself, and any other exit is news.
func adopt(child *exec.Cmd, lock *os.File) {
	child.ExtraFiles = []*os.File{lock}
	child.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
}
