package rpcapi

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/ethereum/go-ethereum"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/eth/downloader"
	"github.com/ethereum/go-ethereum/rpc"
)

// listen subscribes, and returns a function that waits for the next news, with their keys sorted.
func listen(t *testing.T, client *rpc.Client, args ...any) (next func() string) {
	t.Helper()
	news := make(chan any, 16)
	_, err := client.EthSubscribe(t.Context(), news, args...)
	check(t, err)
	return func() string { return string(orPanic(json.Marshal(receive(t, news)))) }
}

func naming(hashes ...common.Hash) map[string][]common.Hash {
	return map[string][]common.Hash{"transactionHashes": hashes}
}

func TestReceiptSubscriptionsEqualGeth(t *testing.T) {
	f := newFixture(t)
	// The second block is empty. The others have a transaction of every kind.
	blocks, _ := core.GenerateChain(f.backend.Config(), f.blocks[5], f.backend.Engine(), f.generated, 4, fillBlock)
	first, last := blocks[0].Transactions(), blocks[3].Transactions()
	client := f.dial(t).Client()
	type pair struct {
		ours, geth func() string
		news       int
	}
	var pairs []pair
	for _, c := range []struct {
		args []any
		news int
	}{
		{nil, 3}, {[]any{nil}, 3}, {[]any{naming()}, 3},
		{[]any{naming(last[2].Hash(), first[4].Hash(), first[1].Hash(), first[1].Hash(), common.Hash{1})}, 2},
	} {
		args := append([]any{"transactionReceipts"}, c.args...)
		pairs = append(pairs, pair{listen(t, client, args...), listen(t, f.geth, args...), c.news})
	}
	for i := range blocks { // go-ethereum tells only of the last block of an import
		check(t, f.backend.insert(blocks[i:i+1]))
	}
	for i, p := range pairs {
		for range p.news {
			if got, want := p.ours(), p.geth(); got != want {
				t.Errorf("subscription %d\n ours: %s\n geth: %s", i, fromDifference(got, want), fromDifference(want, got))
			}
		}
	}
	for _, query := range []any{naming(make([]common.Hash, maxReceiptHashes)...), naming(make([]common.Hash, maxReceiptHashes+1)...), map[string][]string{"transactionHashes": {"0x1"}}} {
		_, got := client.EthSubscribe(t.Context(), make(chan any), "transactionReceipts", query)
		_, want := f.geth.EthSubscribe(t.Context(), make(chan any), "transactionReceipts", query)
		if fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestReceiptSubscriptionTellsOfTheNewBranchOnly(t *testing.T) {
	f := newFixture(t)
	news := make(chan []*types.Receipt)
	_, err := f.dial(t).SubscribeTransactionReceipts(t.Context(), nil, news)
	check(t, err)
	check(t, f.backend.insert(f.fork))
	for _, block := range f.fork {
		if got := receive(t, news)[0]; got.BlockHash != block.Hash() {
			t.Errorf("got a receipt of block %d, want block %d of the new branch", got.BlockNumber, block.Number())
		}
	}
}

func TestSyncingSubscriptionTellsOfEachChangeInGethsShape(t *testing.T) {
	f := newFixture(t)
	next := listen(t, f.dial(t).Client(), "syncing")
	if got := next(); got != "false" {
		t.Errorf("before a sync: %s", got)
	}
	f.backend.set(quirks{oldest: 2, target: 90}) // the head stands still
	var want any
	progress := ethereum.SyncProgress{StartingBlock: 2, CurrentBlock: 6, HighestBlock: 90}
	check(t, json.Unmarshal(orPanic(json.Marshal(downloader.SyncingResult{Syncing: true, Status: progress})), &want))
	if got, want := next(), string(orPanic(json.Marshal(want))); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	f.backend.set(quirks{})
	if got := next(); got != "false" {
		t.Errorf("after the sync: %s", got)
	}
}

func TestSyncThatStandsStillMakesNoNews(t *testing.T) {
	f := newFixture(t)
	f.backend.set(quirks{target: 90})
	w := watchSync(f.backend)
	for _, want := range []int{1, 0} {
		news, err := metered(t.Context(), f.server.api, readTimeout, func(m *meter) ([]syncStatus, error) {
			news, _, err := w.gather(m, pieceBytes)
			return news, err
		})
		if len(news) != want {
			t.Errorf("got %d news (%v), want %d", len(news), err, want)
		}
	}
}
