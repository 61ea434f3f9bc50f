package supply

import (
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/proof"
)

// disk has a megabyte of code for any hash.
type disk struct {
	proof.Source
	reads int
}

var megabyte = make([]byte, 1<<20)

func (d *disk) Code(common.Hash) ([]byte, error) {
	d.reads++
	return megabyte, nil
}

func TestAnswerNamesAllTheCodeThatItLeavesOut(t *testing.T) {
	const codes = 250
	for name, c := range map[string]struct {
		prepare      func(*answer)
		whole, reads int
	}{
		"with time and memory": {func(*answer) {}, 8, 8 + 193},
		"out of time":          {func(a *answer) { a.guessFrom = time.Unix(1, 0) }, 1, 1},
		"beside another run":   {func(a *answer) { a.turn <- struct{}{} }, 8, 9},
	} {
		t.Run(name, func(t *testing.T) {
			source := new(disk)
			a := &answer{Source: source, turn: make(chan struct{}, 1)}
			c.prepare(a)
			taken := len(a.turn)
			for i := range byte(codes) {
				if code, err := a.Code(common.Hash{i}); len(code) == 0 {
					t.Fatalf("the run ends at code %d: %v", i, err)
				}
			}
			if a.close(); len(a.turn) != taken {
				t.Error("the turn is not as it was")
			}
			if source.reads != c.reads {
				t.Errorf("%d codes were read, want %d", source.reads, c.reads)
			}
			if named := namedIn(&proof.Witness{Codes: a.codes}); len(named) != codes-c.whole || named[0] != (common.Hash{byte(c.whole)}) {
				t.Errorf("%d codes are named, want those from %d on", len(named), c.whole)
			}
		})
	}
}
