package stall

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestProgressPutsOffEveryTimeoutAboveIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		outer, cancel := WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		inner, cancel := WithTimeout(outer, time.Minute)
		defer cancel()
		for range 100 {
			time.Sleep(2 * time.Second)
			Progress(inner)
		}
		last := time.Now()
		<-inner.Done()
		if waited := time.Since(last); waited != 3*time.Second {
			t.Errorf("it ended %s after the last progress", waited)
		}
		if cause := context.Cause(inner); !errors.Is(cause, context.DeadlineExceeded) {
			t.Errorf("its cause is %v", cause)
		}
	})
}
