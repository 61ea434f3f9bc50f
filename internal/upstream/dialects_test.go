package upstream

import (
	"errors"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"
)

// Such an authorization is skipped, and its transaction and block are valid.
func TestAuthorizationWithAParityAboveOne(t *testing.T) {
	const parity = 27
	key := must(crypto.GenerateKey())
	genesis := core.DeveloperGenesisBlock(30_000_000, new(crypto.PubkeyToAddress(key.PublicKey)))
	genesis.Config = params.MergedTestChainConfig
	_, blocks, _ := core.GenerateChainWithGenesis(genesis, beacon.New(ethash.NewFaker()), 1, func(_ int, b *core.BlockGen) {
		b.SetParentBeaconRoot(common.Hash{})
		b.AddTx(types.MustSignNewTx(key, b.Signer(), &types.SetCodeTx{
			ChainID: uint256.MustFromBig(genesis.Config.ChainID), Gas: 100_000, GasFeeCap: uint256.NewInt(params.GWei),
			AuthList: []types.SetCodeAuthorization{{V: parity}},
		}))
	})
	chain, url := startGoEthereum(t, genesis)
	must(chain.InsertChain(blocks))
	block, err := dial(t, url).Block(t.Context(), blocks[0].Hash())
	if err != nil {
		t.Fatal(err)
	}
	if got := block.Transactions()[0].SetCodeAuthorizations()[0].V; got != parity {
		t.Errorf("the parity is %d, want %d", got, parity)
	}
}

func TestNullErrorBesideAResult(t *testing.T) {
	head, err := dial(t, serve(t, answer(http.StatusOK, `{"jsonrpc":"2.0","id":1,"result":"0x7","error":null}`))).Head(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if head != 7 {
		t.Errorf("the head is %d, want 7", head)
	}
}

func TestWordsForNotYet(t *testing.T) {
	for client, refusal := range map[string]string{
		"Nethermind":         rpcError(-32001, "Unable to find block 0x1"),
		"Erigon":             rpcError(-32000, "block 1 is outside the head-capture witness cache window"),
		"as a bad parameter": rpcError(codeInvalidParams, "Unable to find block 0x1"),
	} {
		t.Run(client, func(t *testing.T) {
			c := dial(t, serve(t, answer(http.StatusOK, refusal)))
			if err := c.Witness(t.Context(), newMockNode(1).chain[1], acceptAny); !errors.Is(err, ErrNotFound) {
				t.Errorf("got %v, want %v", err, ErrNotFound)
			}
			if !c.endpoints[0].demotedUntil().IsZero() {
				t.Error("the node was demoted")
			}
		})
	}
}

func TestProofOutsideRethsWindow(t *testing.T) {
	for _, code := range []int{codeInvalidParams, -32000} {
		var requests atomic.Int64
		refuse := answer(http.StatusOK, rpcError(code, "distance to target block exceeds maximum proof window"))
		c := dial(t, serve(t, counted(refuse, &requests)))
		wantError(t, c.Proof(t.Context(), common.Hash{1}, common.Address{}, nil, nil), "--rpc.eth-proof-window")
		if requests.Load() != 1 {
			t.Errorf("code %d: %d requests, want 1", code, requests.Load())
		}
		if !c.endpoints[0].demotedUntil().IsZero() {
			t.Errorf("code %d: the node was demoted", code)
		}
	}
}
