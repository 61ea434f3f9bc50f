package node

import (
	"context"
	"errors"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/pool"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
)

func (net *testNet) payment(account int, nonce uint64, data []byte) *types.Transaction {
	return net.sign(account, &types.DynamicFeeTx{
		Nonce: nonce, To: &common.Address{0xaa}, Data: data, Gas: params.TxGas + 10*uint64(len(data)),
		GasTipCap: big.NewInt(1), GasFeeCap: big.NewInt(2 * params.GWei),
	})
}

// route is the way of a transaction: a wallet sends it to the entrance, and the
// builder, which is connected to that or the same node, puts it in a block.
type route struct {
	*forge
	entrance, builder *testNode
}

// forEachRoute runs a test with an entrance of each role and a builder of each kind.
func forEachRoute(t *testing.T, adjust func(*genesis.Genesis), test func(*testing.T, route)) {
	for name, ends := range map[string]func(*forge) (entrance, builder *testNode){
		"producer":                    func(f *forge) (_, _ *testNode) { return f.maker, f.maker },
		"provider to producer":        func(f *forge) (_, _ *testNode) { return f.add(protocol.Provider), f.maker },
		"shallow to producer":         func(f *forge) (_, _ *testNode) { return f.add(shallow), f.maker },
		"stateless to producer":       func(f *forge) (_, _ *testNode) { return f.add(stateless), f.maker },
		"shallow producer":            func(f *forge) (_, _ *testNode) { n := f.add(shallow, withKey(0)); return n, n },
		"shallow to shallow producer": func(f *forge) (_, _ *testNode) { return f.add(shallow), f.add(shallow, withKey(0)) },
	} {
		t.Run(name, func(t *testing.T) {
			r := route{forge: newForge(t, adjust)}
			r.entrance, r.builder = ends(r.forge)
			r.testNet.connect(r.nodes...)
			test(t, r)
		})
	}
}

func (r route) nextBlock() *types.Block {
	if r.builder == r.maker {
		return r.mine()
	}
	return r.produceOn(r.builder)
}

func (f *forge) awaitPool(n *testNode, size int) {
	f.t.Helper()
	waitFor(f.t, "transactions to arrive", func() bool { return n.pool.Len() == size })
}

func TestRefusedTransactionIsNeverMined(t *testing.T) {
	testkit.Long(t)
	forEachRoute(t, func(g *genesis.Genesis) { g.Ethereum.GasLimit = 1e9 }, func(t *testing.T, f route) {
		var refused *types.Transaction
		accepted := 0
		for refused == nil {
			tx := f.payment(accepted%testAccounts, uint64(accepted/testAccounts), make([]byte, 130_000))
			if err := f.entrance.pool.Submit(t.Context(), tx); err == nil {
				accepted++
			} else if refused = tx; err.Error() != "txpool is full" {
				t.Fatal(err)
			}
		}
		f.awaitPool(f.builder, accepted)
		for mined := 0; mined < accepted; {
			block := f.nextBlock()
			if mined += len(block.Transactions()); block.Transaction(refused.Hash()) != nil || len(block.Transactions()) == 0 {
				t.Fatalf("block %d has the refused transaction, or none; %d of %d are mined", block.Number(), mined, accepted)
			}
		}
		if late := f.nextBlock().Transactions(); len(late) > 0 {
			t.Errorf("%d more were mined than were accepted", len(late))
		}
	})
}

func TestWhatCanRunIsInTheNextBlock(t *testing.T) {
	const reversed, delegated, gapped = 1, 2, 3
	delegate := func(g *genesis.Genesis) {
		longSlots(g)
		g.Ethereum.Alloc[addressOf(testKey("account", delegated))] = types.Account{Balance: big.NewInt(params.Ether), Code: types.AddressToDelegation(token)}
	}
	forEachRoute(t, delegate, func(t *testing.T, f route) {
		txs := []*types.Transaction{f.payment(gapped, 0, nil), f.payment(gapped, 2, nil)}
		for nonce := range uint64(8) {
			txs = append(txs, f.payment(delegated, nonce, nil))
		}
		for nonce := range uint64(300) {
			txs = append(txs, f.payment(reversed, 299-nonce, nil))
		}
		// As keyless deployments are: with no chain id in the signature.
		txs = append(txs, types.MustSignNewTx(testKey("account", 4), types.HomesteadSigner{}, &types.LegacyTx{Gas: 60_000, GasPrice: big.NewInt(params.GWei)}))
		for _, tx := range txs {
			if err := f.entrance.pool.Submit(t.Context(), tx); err != nil {
				t.Fatal(err)
			}
		}
		pending, queued := f.entrance.pool.Content(t.Context())
		behindGap := queued[addressOf(testKey("account", gapped))]
		if len(pending) != 4 || len(pending[addressOf(testKey("account", reversed))]) != 300 || len(queued) != 1 || !slices.Equal(behindGap, txs[1:2]) {
			t.Errorf("%d senders have pending transactions, and %d queued ones", len(pending), len(queued))
		}
		f.awaitPool(f.builder, len(txs))
		if block := f.nextBlock(); len(block.Transactions()) != len(txs)-1 || block.Transaction(txs[1].Hash()) != nil {
			t.Errorf("the block has %d transactions, want %d", len(block.Transactions()), len(txs)-1)
		}
	})
}

func TestPoolOfARealNetworkForwards(t *testing.T) {
	f := newForge(t)
	n := f.victim(shallow)
	var forwarded, added []*types.Transaction
	refusal := errors.New("the upstream's reason")
	good, bad := f.payment(1, 0, nil), f.payment(2, 0, nil)
	p := pool.NewForwarding(pool.Config{
		Rules: f.genesis.Ethereum.Config, Reader: n.reader, Supply: n.supply,
		OnAdded: func(tx *types.Transaction) { added = append(added, tx) },
	}, func(_ context.Context, tx *types.Transaction) error {
		if forwarded = append(forwarded, tx); tx == bad {
			return refusal
		}
		return nil
	})
	blob := f.sign(3, &types.BlobTx{BlobHashes: []common.Hash{{1}}})
	if errs := []error{p.Submit(t.Context(), good), p.Submit(t.Context(), bad), p.Submit(t.Context(), blob)}; !slices.Equal(errs, []error{nil, refusal, nil}) {
		t.Errorf("the answers are %v", errs)
	}
	unprotected := types.MustSignNewTx(testKey("account", 4), types.HomesteadSigner{}, &types.LegacyTx{Gas: 60_000, GasPrice: big.NewInt(params.GWei)})
	if err := p.Submit(t.Context(), unprotected); !strings.Contains(errorText(err), "only replay-protected") {
		t.Errorf("without replay protection: %v", err)
	}
	if len(forwarded) != 3 || !slices.Equal(added, forwarded[:1]) || p.Len() != 1 || len(n.store.Waiting()) != 1 {
		t.Errorf("%d were forwarded, %d added, %d wait and %d are stored", len(forwarded), len(added), p.Len(), len(n.store.Waiting()))
	}
}
