package keccakbench

import (
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/internal/lab/bench"
)

func TestEveryKernelIsReported(t *testing.T) {
	runs := 0
	o, err := Run(t.Context(), 1, func() { runs++ })
	if err != nil {
		t.Fatal(err)
	}
	if runs != Runs(1) || len(o.Results) != runs {
		t.Errorf("%d runs and %d results, want %d", runs, len(o.Results), Runs(1))
	}
	var text, page strings.Builder
	if err := o.WriteText(&text); err != nil {
		t.Fatal(err)
	}
	if err := o.Page().WriteHTML(&page); err != nil {
		t.Fatal(err)
	}
	for _, k := range keccak.Kernels() {
		if !strings.Contains(text.String(), k.String()) || !strings.Contains(page.String(), k.String()) {
			t.Errorf("%s is left out", k)
		}
	}
}

func TestASkippedInputIsCaught(t *testing.T) {
	inputs := [][]byte{{1}, {2}, {3}}
	lazy := hasher{"lazy", 1, func(sums []common.Hash, inputs [][]byte) { keccak.SumAll(sums[1:], inputs[1:]) }}
	if _, err := bench.Compare(t.Context(), 1, nil, hashers()[0].contender(inputs, 1), lazy.contender(inputs, 1)); err == nil {
		t.Error("no error")
	}
}
