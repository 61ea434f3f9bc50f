package fetch

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheOrderOfWaysIsLearnt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const works, fails, hangs = 0, 1, 2
		var ways Ways
		for i, step := range []struct {
			after           time.Duration
			witness, proofs int
			tried           string
			succeeds        bool
		}{
			{0, works, works, "w", true},
			{0, fails, fails, "wp", false}, // says nothing of either way
			{0, fails, works, "wp", true},
			{0, hangs, works, "w", false},
			{0, hangs, works, "p", true},
			{0, fails, works, "wp", true}, // the third in a row
			{0, works, works, "p", true},
			{proofsTime, fails, works, "wp", true},
			{0, fails, fails, "pw", false},
			{0, works, fails, "pw", true},
			{0, fails, works, "wp", true},
			{0, works, works, "w", true},
		} {
			time.Sleep(step.after + time.Second)
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			tried := ""
			way := func(name string, outcome int) func() error {
				return func() error {
					if tried += name; outcome == hangs {
						<-ctx.Done()
					}
					return []error{nil, errors.New("no"), ctx.Err()}[outcome]
				}
			}
			err := ways.Try(ctx, way("w", step.witness), way("p", step.proofs))
			if cancel(); tried != step.tried || (err == nil) != step.succeeds {
				t.Fatalf("step %d tried %q with the outcome %v, want %q", i, tried, err, step.tried)
			}
		}
	})
}
