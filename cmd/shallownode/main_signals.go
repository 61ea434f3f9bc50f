package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/shallownode/shallownode/internal/report/atomicfile"
)

// signalEcho is how long after a first signal others count as the same one. timeout(1)
// signals both its child and its process group, and a wrapper may pass on a Ctrl-C
// that the terminal has sent already.
const signalEcho = 500 * time.Millisecond

// interruptible returns a context that SIGINT or SIGTERM ends. A later signal ends the
// process at once, with the status that a shell gives to a death by that signal.
func interruptible() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() { atomicfile.Exit(128 + int(awaitSecond(signals, cancel).(syscall.Signal))) }()
	return ctx
}

// awaitSecond calls first at the first signal, and returns the next that is no echo.
// The channel holds one signal, and drops any more.
func awaitSecond(signals <-chan os.Signal, first func()) os.Signal {
	<-signals
	first()
	time.Sleep(signalEcho)
	select {
	case <-signals:
	default:
	}
	return <-signals
}
