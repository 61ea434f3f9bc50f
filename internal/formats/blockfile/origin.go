package blockfile

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/formats/container"
	"github.com/shallownode/shallownode/internal/formats/record"
)

// Origin is what files say of the chain that their blocks belong to. What none says
// is empty, and files that disagree are refused.
type Origin struct {
	Network string // a name, in lower case
	ChainID string // in decimal
	Fork    string // that of blockchain tests with a genesis of their own
	// Amsterdam is the earliest header of that fork in a container.
	Amsterdam *types.Header
}

// Check refuses rules that the files contradict. Under those a valid block would be
// called invalid.
func (o *Origin) Check(rules *params.ChainConfig) error {
	if o.ChainID != "" && o.ChainID != rules.ChainID.String() {
		return fmt.Errorf("the input is of chain %s, but the rules are those of chain %d: check --genesis or --network", o.ChainID, rules.ChainID)
	}
	if h := o.Amsterdam; h != nil && !rules.IsAmsterdam(h.Number, h.Time) {
		return fmt.Errorf("block %d is of Amsterdam, which the rules of chain %d do not have at its time, %d: give a --genesis with its amsterdamTime",
			h.Number, rules.ChainID, h.Time)
	}
	return nil
}

func agree(what string, known *string, stated string) error {
	if *known = cmp.Or(*known, stated); stated != "" && stated != *known {
		return fmt.Errorf("it is of the %s %.40q, and earlier input of %.40q", what, stated, *known)
	}
	return nil
}

func (o *Origin) addChainID(id *uint64) error {
	if id == nil {
		return nil
	}
	return agree("chain", &o.ChainID, strconv.FormatUint(*id, 10))
}

func (o *Origin) addInput(input *container.Input) error {
	if b := input.Block; b.BlockAccessListHash() != nil && (o.Amsterdam == nil || b.Time() < o.Amsterdam.Time) {
		o.Amsterdam = b.Header()
	}
	return o.addChainID(input.ChainID)
}

// addTest takes a test that has been read to its end, or nil.
func (o *Origin) addTest(test *record.Wrapper) error {
	if test == nil {
		return nil
	}
	id, fork, err := container.TestRules(test)
	if err != nil {
		return err
	}
	return cmp.Or(o.addChainID(id), agree("fork", &o.Fork, fork))
}

// addWrapper takes the network that a wrapper of blocks and witnesses names, if any.
// ethrex writes {"PublicNetwork": "Hoodi"}.
func (o *Origin) addWrapper(w *record.Wrapper) error {
	name := w.Find(record.Network)
	if choice, err := name.Object(); err == nil && len(choice.Members) == 1 {
		name = choice.Members[0].Value
	}
	if name.IsObject() || name.IsList() {
		return nil
	}
	return agree("network", &o.Network, strings.ToLower(string(name.Text())))
}
