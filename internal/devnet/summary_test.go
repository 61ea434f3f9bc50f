package devnet

import (
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"

	"github.com/shallownode/shallownode/internal/node/status"
)

func TestEveryDifferenceIsADisagreement(t *testing.T) {
	other := common.Hash{9}
	for want, spoil := range map[string]func(shallow, stateless *member){
		"":                               func(_, stateless *member) { stateless.status.CacheDigest = other },
		"shallow-0 is down":              func(shallow, _ *member) { shallow.state = Down },
		"stateless-0 is at block 0 (0x0": func(_, stateless *member) { stateless.status.HeadHash = other },
		"different state roots":          func(_, stateless *member) { stateless.status.StateRoot = other },
		"different cache digests":        func(shallow, _ *member) { shallow.status.CacheDigest = other },
	} {
		n := &Network{}
		for _, k := range []kind{producerKind, shallowKind, statelessKind} {
			n.members = append(n.members, &member{name: k.name(0), kind: k, state: Running})
		}
		spoil(n.members[1], n.members[2])
		got := n.disagreement()
		if !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("disagreement = %q, want %q", got, want)
		}
		if err := (&Summary{Converged: got == "", Disagreement: got}).Err(); (err == nil) != (want == "") {
			t.Errorf("with %q the summary's error is %v", got, err)
		}
	}
}

// fakeChain maps block numbers to their transactions.
type fakeChain map[hexutil.Uint64][]common.Hash

func (c fakeChain) GetBlockByNumber(number hexutil.Uint64, _ bool) map[string][]common.Hash {
	return map[string][]common.Hash{"transactions": c[number]}
}

func TestLedgerFindsLostAndRepeatedTransactions(t *testing.T) {
	const height = 2*batchSize + 1
	first, last, twice, late, foreign := common.Hash{1}, common.Hash{2}, common.Hash{3}, common.Hash{4}, common.Hash{5}
	client := dialFake(t, fakeChain{1: {first, foreign}, batchSize: {twice}, height: {twice, last}, height + 1: {late}})

	chain, err := readLedger(t.Context(), client, 0, height, []common.Hash{first, last, twice, late})
	if err != nil {
		t.Fatal(err)
	}
	lost, repeated := chain.broken()
	if chain.transactions != 5 || len(lost) != 1 || lost[0] != late || len(repeated) != 1 || repeated[0] != twice {
		t.Errorf("%d transactions, lost %v, repeated %v", chain.transactions, lost, repeated)
	}
	for _, broken := range []*ChaosSummary{{Lost: lost}, {Repeated: repeated}} {
		if (&Summary{Converged: true, ChaosSummary: broken}).Err() == nil {
			t.Errorf("%+v passes", broken)
		}
	}
}

func TestTreeMergesReportsInAnyOrder(t *testing.T) {
	producer, shallow := &member{name: "shallow-producer-0", kind: shallowProducerKind}, &member{kind: shallowKind}
	tree := newTree()
	seen := status.Block{Number: 1, Hash: common.Hash{1}, ValidationSeconds: 0.5}
	made := status.Block{Number: 1, Hash: common.Hash{1}, StrippedBytes: 10, StatelessBytes: 30}
	if produced, _ := tree.record(shallow, &seen); produced != nil {
		t.Error("a shallow node's report counts as the producer's")
	}
	seen.ValidationSeconds = 1.5
	tree.record(shallow, &seen)
	produced, rival := tree.record(producer, &made)
	if produced == nil || rival != nil || produced.ShallowSeconds != 1 || produced.ShallowBytes != 10 {
		t.Fatalf("produced %+v, rival %+v", produced, rival)
	}
	tree.record(producer, &made)
	made.Hash = common.Hash{2}
	if _, rival := tree.record(producer, &made); rival != produced || tree.forks.Forks != 1 {
		t.Errorf("rival %+v and %d forks, want the first block and 1", rival, tree.forks.Forks)
	}
	for number := range uint64(2 * treeDepth) {
		hash := common.Hash{0xff, byte(number), byte(number >> 8)}
		tree.record(producer, &status.Block{Number: 2 + number, Hash: hash, Parent: hash, StatelessBytes: 1})
	}
	if len(tree.blocks) != treeDepth || len(tree.children) != treeDepth {
		t.Errorf("the tree holds %d blocks and %d parents, want %d", len(tree.blocks), len(tree.children), treeDepth)
	}
}
