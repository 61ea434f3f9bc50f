package rpcapi

import (
	"crypto/ecdsa"
	"fmt"
	"math/big"
	"strings"
	"sync"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
)

func newWalletFixture(t *testing.T) *fixture {
	f := newFixture(t)
	f.serve(t, Wallet{Keys: []*ecdsa.PrivateKey{aliceKey}, Unprotected: true})
	return f
}

func TestSignaturesRecoverToTheAccount(t *testing.T) {
	f := newWalletFixture(t)
	hash := func(text string) []byte { return crypto.Keccak256([]byte(text)) }
	message := hash("\x19Ethereum Signed Message:\n2hi")
	// A float64 would round this amount.
	const amount = 1<<53 + 1
	typed := fmt.Sprintf(`{"types": {"EIP712Domain": [{"name": "name", "type": "string"}], "Pay": [{"name": "amount", "type": "uint256"}]},
		"primaryType": "Pay", "domain": {"name": "shop"}, "message": {"amount": %d}}`, amount)
	structured := crypto.Keccak256([]byte{0x19, 1}, crypto.Keccak256(hash("EIP712Domain(string name)"), hash("shop")),
		crypto.Keccak256(hash("Pay(uint256 amount)"), common.BigToHash(big.NewInt(amount)).Bytes()))
	for request, signed := range map[string][]byte{
		`eth_sign "ALICE", "0x6869"`:                           message,
		`personal_sign "0x6869", "ALICE"`:                      message,
		`personal_sign "hi", "ALICE", ""`:                      message,
		fmt.Sprintf(`eth_signTypedData_v4 "ALICE", %q`, typed): structured,
	} {
		answer := ask(t, f.ours, fill(request))
		signature := common.FromHex(strings.Trim(answer, `"`))
		if len(signature) != crypto.SignatureLength {
			t.Fatalf("%s: %s", request, answer)
		}
		signature[crypto.RecoveryIDOffset] -= 27
		if key, err := crypto.SigToPub(signed, signature); err != nil || crypto.PubkeyToAddress(*key) != alice {
			t.Errorf("%s: %s is not alice's signature (%v)", request, answer, err)
		}
		wantAnswer(t, f, fill(strings.Replace(request, "ALICE", "BOB", 1)), "unknown account")
	}
}

func TestSignedTransactionIsWhatGethWouldFillIn(t *testing.T) {
	f := newWalletFixture(t)
	const args = ` {"from": "ALICE", "to": "TOKEN", "data": "TRANSFER"}`
	var tx types.Transaction
	check(t, tx.UnmarshalBinary(common.FromHex(strings.Trim(ask(t, f.ours, fill("eth_signTransaction"+args)), `"`))))
	filled := ask(t, f.geth, fill("eth_fillTransaction"+args))
	for field, value := range map[string]uint64{"nonce": tx.Nonce(), "gas": tx.Gas(), "maxFeePerGas": tx.GasFeeCap().Uint64()} {
		if !strings.Contains(filled, fmt.Sprintf(`%q:"%#x"`, field, value)) {
			t.Errorf("%s is %#x, but go-ethereum has %s", field, value, filled)
		}
	}
	if from := sender(f.backend.Config(), &tx); from != alice || f.backend.PendingTransaction(tx.Hash()) != nil {
		t.Errorf("it is from %v, or was sent", from)
	}
}

func TestConcurrentSendsGetConsecutiveNonces(t *testing.T) {
	f := newWalletFixture(t)
	var senders sync.WaitGroup
	for range 20 {
		senders.Go(func() {
			if err := f.ours.Call(nil, "eth_sendTransaction", callArgs{From: alice, To: &bob}); err != nil {
				t.Error(err)
			}
		})
	}
	senders.Wait()
	wantAnswer(t, f, "txpool_status", `{"pending":"0x14","queued":"0x0"}`)
}

func TestResendReplacesOnlyWhatWaits(t *testing.T) {
	f := newWalletFixture(t)
	args := fill(`{"from": "ALICE", "to": "BOB", "nonce": "0x23"}`)
	wantAnswer(t, f, "eth_resend "+args+`, "0x174876e800"`, "not found")
	first := ask(t, f.ours, "eth_sendTransaction "+args)
	second := ask(t, f.ours, "eth_resend "+args+`, "0x174876e800", "0x6000"`)
	wantAnswer(t, f, "eth_getTransactionByHash "+first, "null")
	wantAnswer(t, f, "eth_getTransactionByHash "+second, `"gas":"0x6000","gasPrice":"0x174876e800"`)
}

func TestDevnetTakesATransactionWithoutReplayProtection(t *testing.T) {
	f := newWalletFixture(t)
	tx := types.MustSignNewTx(aliceKey, types.HomesteadSigner{}, &types.LegacyTx{Nonce: 35, Gas: 60_000, GasPrice: gwei(2)})
	wantAnswer(t, f, fmt.Sprintf("eth_sendRawTransaction %q", hexutil.Encode(orPanic(tx.MarshalBinary()))), tx.Hash().Hex())
}
