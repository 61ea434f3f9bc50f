package proofbench

import (
	"io"
	"testing"
)

func TestRun(t *testing.T) {
	settings, runs := Settings{StateAccounts: 1_000_000, Accounts: 20, Cache: 200, Rounds: 1}, 0
	o, err := Run(t.Context(), settings, func() { runs++ })
	if err != nil {
		t.Fatal(err)
	}
	if len(o.Results) != 9 || o.Results[8].Method != gethTrie || runs != settings.Runs() {
		t.Fatalf("%d results from %d runs", len(o.Results), runs)
	}
	for i := 0; i < 8; i += 4 {
		hit, geth, cold, miss := o.Results[i].WitnessBytes, o.Results[i+1].WitnessBytes, o.Results[i+2].WitnessBytes, o.Results[i+3].WitnessBytes
		if hit != 0 || geth != cold || miss == 0 || miss >= cold {
			t.Errorf("witness bytes: hit %d, geth %d, cold %d, warm miss %d", hit, geth, cold, miss)
		}
	}
	if err := o.Page().WriteHTML(io.Discard); err != nil {
		t.Error(err)
	}
}

func TestBreakEven(t *testing.T) {
	if got := breakEven(1, 9, 3); got == nil || *got != 0.75 {
		t.Errorf("got %v, want 0.75", got)
	}
	if got := breakEven(1, 2, 3); got == nil || *got != 0 {
		t.Errorf("with a miss cheaper than no cache: got %v, want 0", got)
	}
	if got := breakEven(4, 9, 3); got != nil {
		t.Errorf("with a hit dearer than no cache: got %v, want none", *got)
	}
}
