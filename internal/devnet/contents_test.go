package devnet

import (
	"errors"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/testkit"
)

// A fakeNode has any block and its witness, unless it is told otherwise.
type fakeNode struct {
	lacksBlock, lacksWitness, fails bool
	thaw                            chan struct{} // if not nil, its status waits for this
}

func (f fakeNode) GetBlockByHash(common.Hash, bool) (*BlockContents, error) {
	switch {
	case f.fails:
		return nil, errors.New("out of order")
	case f.lacksBlock:
		return nil, nil
	}
	return &BlockContents{Transactions: []Transaction{{Hash: common.Hash{9}}}}, nil
}

func (f fakeNode) Witness(common.Hash) (*status.WitnessCost, error) {
	if f.lacksWitness {
		return nil, errors.New("no peer has the state")
	}
	return &status.WitnessCost{}, nil
}

func (f fakeNode) Status() status.Status {
	if f.thaw != nil {
		<-f.thaw
	}
	return status.Status{}
}

func (f fakeNode) member(t *testing.T, name string) *member {
	server := rpc.NewServer()
	t.Cleanup(server.Stop)
	if err := errors.Join(server.RegisterName("eth", f), server.RegisterName("shallow", f)); err != nil {
		t.Fatal(err)
	}
	client := rpc.DialInProc(server)
	t.Cleanup(client.Close)
	return &member{name: name, kind: shallowKind, state: Running, client: client}
}

func TestOpenBlockAsksWhoKnowsMost(t *testing.T) {
	hash, parent := common.Hash{1}, common.Hash{2}
	stateless, frozen, holder := fakeNode{}.member(t, "stateless"), fakeNode{}.member(t, "frozen"), fakeNode{}.member(t, "holder")
	stateless.kind, frozen.silent, holder.head.Retained = statelessKind, true, []common.Hash{parent}
	plain, partial := fakeNode{}.member(t, "plain"), fakeNode{lacksWitness: true}.member(t, "partial")
	other, broken := fakeNode{lacksBlock: true}.member(t, "other"), fakeNode{fails: true}.member(t, "broken")
	for _, c := range []struct {
		members            []*member
		node, witnessError string
	}{
		{[]*member{plain, holder}, "holder", ""},
		{[]*member{stateless, plain}, "plain", ""},
		{[]*member{{state: Down}, frozen, other, broken, partial, stateless}, "stateless", ""},
		{[]*member{other, partial, broken}, "partial", "no peer has the state"},
	} {
		t.Run(c.node, func(t *testing.T) {
			n := networkOf(c.members...)
			n.tree.block(&status.Block{Hash: hash, Parent: parent})
			got := testkit.Must(n.OpenBlock(t.Context(), hash))(t)
			if got.Node != c.node {
				t.Errorf("%s answered", got.Node)
			}
			if len(got.Transactions) != 1 {
				t.Errorf("got %d transactions, want 1", len(got.Transactions))
			}
			if got.WitnessError != c.witnessError || (got.Witness == nil) != (c.witnessError != "") {
				t.Errorf("the witness is %v, with error %q; want error %q", got.Witness, got.WitnessError, c.witnessError)
			}
		})
	}

	const want = "has block 0x01000000; asking broken failed: out of order"
	if _, err := networkOf(frozen, other, broken).OpenBlock(t.Context(), hash); err == nil || !strings.HasSuffix(err.Error(), want) {
		t.Errorf("with nobody to give the block, got %v, want %q", err, want)
	}
}
