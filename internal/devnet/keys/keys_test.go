package keys

import (
	"testing"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/crypto"
)

// The expected values are those that anvil and Hardhat print.
func TestWalletEqualsAnvil(t *testing.T) {
	wallet, err := Wallet(Mnemonic, 10)
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range map[int]string{
		0: "0xf39Fd6e51aad88F6F4ce6aB8827279cffFb92266",
		1: "0x70997970C51812dc3A010C7d01b50e0d17dc79C8",
		9: "0xa0Ee7A142d267C1f36714E4a8F75612F20a79720",
	} {
		if got := wallet[i].Address.Hex(); got != want {
			t.Errorf("account %d = %s, want %s", i, got, want)
		}
	}
	const first = "0xac0974bec39a17e36ba4a6b4d238ff944bacb478cbed5efcae784d7bf4f2ff80"
	if got := hexutil.Encode(crypto.FromECDSA(wallet[0].Private)); got != first {
		t.Errorf("key 0 = %s, want %s", got, first)
	}
}

// The address is the one that wallets show for BIP 39's first test vector.
func TestOtherMnemonics(t *testing.T) {
	wallet, err := Wallet(" abandon abandon abandon abandon abandon abandon\nabandon abandon abandon abandon abandon  about\n", 1)
	if err != nil || wallet[0].Address.Hex() != "0x9858EfFD232B4033E47d90003D41EC34EcaEda94" {
		t.Errorf("got %v, %v", wallet, err)
	}
	if _, err := Wallet("test junk", 1); err == nil {
		t.Error("two words were taken for a mnemonic")
	}
}
