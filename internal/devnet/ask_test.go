package devnet

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestViewsFindAFrozenNodeWithoutWaitingForIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		thaw := make(chan struct{})
		m := fakeNode{thaw: thaw}.member(t, "frozen")
		n := networkOf(m)
		defer n.watchers.Wait()
		wantAlive := func(want bool, when string) {
			t.Helper()
			synctest.Wait()
			n.mu.Lock()
			defer n.mu.Unlock()
			if m.alive() != want {
				t.Errorf("%s, alive is %v", when, !want)
			}
		}
		wantWait := func(want time.Duration) {
			t.Helper()
			began := time.Now()
			if n.refreshStatus(t.Context()); time.Since(began) != want {
				t.Errorf("a view waited for %v, want %v", time.Since(began), want)
			}
		}

		wantWait(statusAge)
		wantAlive(true, "while it may only be slow")
		time.Sleep(statusTimeout)
		wantAlive(false, "after the timeout")
		wantWait(0)
		close(thaw)
		wantAlive(true, "when it has answered")
	})
}
