package execution

import (
	"bytes"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/vm"
)

func TestAnalysisIsTakenFromAheadOrMadeOnTheSpot(t *testing.T) {
	early, late := []byte{byte(vm.PUSH2), 1, 2}, []byte{byte(vm.STOP), byte(vm.PUSH1), 1}
	s, analysed := NewState(nil), make(chan struct{})
	stop := s.AnalyseAhead(func(yield func(common.Hash, []byte) bool) {
		yield(common.Hash{1}, early)
		close(analysed)
		for yield(common.Hash{2}, nil) { // only stop ends this
		}
	})
	defer stop()
	<-analysed
	// Without the code, only the other core's work can give the answer.
	if got := s.ahead.of(common.Hash{1}, nil); !bytes.Equal(got, pushData(early)) {
		t.Errorf("the analysis from ahead is %x", got)
	}
	if got := s.ahead.of(common.Hash{3}, late); !bytes.Equal(got, pushData(late)) {
		t.Errorf("the analysis on the spot is %x", got)
	}
}
