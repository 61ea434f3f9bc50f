// Package keys derives a devnet's keys. All are public knowledge, but for those
// of a user's own mnemonic.
package keys

import (
	"crypto/ecdsa"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha512"
	"encoding/binary"
	"fmt"
	"math/big"
	"strings"

	"github.com/ethereum/go-ethereum/accounts"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"golang.org/x/text/unicode/norm"
)

// Mnemonic is the phrase that anvil and Hardhat fund their accounts from.
const Mnemonic = "test test test test test test test test test test test junk"

// Key is a private key with its address.
type Key struct {
	Private *ecdsa.PrivateKey
	Address common.Address
}

// Normalise returns a mnemonic in the form from which its seed is derived.
func Normalise(mnemonic string) string {
	return strings.Join(strings.Fields(norm.NFKD.String(mnemonic)), " ")
}

// Wallet returns the first n accounts that a wallet derives from a mnemonic, at
// m/44'/60'/0'/0/i (BIP 39, 32 and 44). Like Hardhat it takes words of any
// language, and so checks neither their spelling nor the checksum.
func Wallet(mnemonic string, n int) ([]Key, error) {
	if words := len(strings.Fields(mnemonic)); words < 12 || words > 24 || words%3 != 0 {
		return nil, fmt.Errorf("a mnemonic has 12, 15, 18, 21 or 24 words, not %d", words)
	}
	seed, err := pbkdf2.Key(sha512.New, Normalise(mnemonic), []byte("mnemonic"), 2048, 64)
	if err != nil {
		return nil, err
	}
	parent := extend([]byte("Bitcoin seed"), seed, new(big.Int))
	for _, index := range accounts.DefaultRootDerivationPath {
		parent = parent.child(index)
	}
	wallet := make([]Key, n)
	for i := range wallet {
		wallet[i] = parent.child(uint32(i)).Key
	}
	return wallet, nil
}

// Producer returns the key with which producer i signs blocks.
func Producer(i int) Key { return named("producer", i) }

// Load returns the key of account i of the built-in load. The load leaves the
// wallet's accounts alone, so that their nonces are the user's.
func Load(i int) Key { return named("load", i) }

func named(purpose string, i int) Key {
	return fromSecret(crypto.Keccak256(fmt.Appendf(nil, "shallownode devnet %s %d", purpose, i)))
}

// fromSecret takes a hash, which is out of the curve's range once in 2^127.
func fromSecret(secret []byte) Key {
	private := crypto.ToECDSAUnsafe(secret)
	return Key{private, crypto.PubkeyToAddress(private.PublicKey)}
}

type extendedKey struct {
	Key
	chainCode []byte
}

func (k extendedKey) child(index uint32) extendedKey {
	const hardened = 1 << 31
	secret := crypto.FromECDSA(k.Private)
	data := append([]byte{0}, secret...)
	if index < hardened {
		data = crypto.CompressPubkey(&k.Private.PublicKey)
	}
	return extend(k.chainCode, binary.BigEndian.AppendUint32(data, index), new(big.Int).SetBytes(secret))
}

func extend(chainCode, data []byte, parent *big.Int) extendedKey {
	mac := hmac.New(sha512.New, chainCode)
	mac.Write(data)
	sum := mac.Sum(nil)
	secret := new(big.Int).SetBytes(sum[:32])
	secret.Add(secret, parent).Mod(secret, crypto.S256().Params().N)
	return extendedKey{fromSecret(secret.FillBytes(make([]byte, 32))), sum[32:]}
}
