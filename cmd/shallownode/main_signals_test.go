package main

import (
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestSignalsThatComeTogetherCountAsOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		signals, first, second := make(chan os.Signal, 1), make(chan bool, 1), make(chan os.Signal, 1)
		go func() { second <- awaitSecond(signals, func() { first <- true }) }()
		sendAfter := func(wait time.Duration, s os.Signal) {
			time.Sleep(wait)
			select { // as package signal does
			case signals <- s:
			default:
			}
			synctest.Wait()
		}
		if sendAfter(time.Hour, os.Interrupt); len(first) == 0 {
			t.Error("the first signal did not interrupt at once")
		}
		sendAfter(0, os.Interrupt)
		sendAfter(100*time.Millisecond, os.Interrupt)
		sendAfter(time.Second, syscall.SIGTERM)
		if got := <-second; got != syscall.SIGTERM {
			t.Errorf("an echo (%v) was taken for the second signal", got)
		}
	})
}
