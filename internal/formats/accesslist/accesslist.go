// Package accesslist gives a block its access list (EIP-7928), which is no part of
// the block's RLP and so comes beside it: from a peer, an upstream, a file or the store.
package accesslist

import (
	"encoding/json"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/common/math"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
)

// Attach returns a block with a list, given in RLP, if that has the hash in the block's
// header and decodes. Otherwise it returns the block as it is: validation needs no list,
// and with another's would give no verdict.
func Attach(block *types.Block, encoded []byte) *types.Block {
	// The hash comes first, so that only the block's own list is ever decoded.
	stated, list := block.BlockAccessListHash(), new(bal.BlockAccessList)
	if stated == nil || *stated != crypto.Keccak256Hash(encoded) || rlp.DecodeBytes(encoded, list) != nil {
		return block
	}
	return block.WithAccessListUnsafe(list)
}

// Encode returns a block's list in RLP, or nil if it carries none.
func Encode(block *types.Block) []byte {
	if block.AccessList() == nil {
		return nil
	}
	encoded, _ := rlp.EncodeToBytes(block.AccessList()) // every field has an encoding
	return encoded
}

// FromRPC returns the RLP of a result of eth_getBlockAccessList.
func FromRPC(text []byte) ([]byte, error) {
	type change struct{ Index, Value number }
	return toRLP[struct {
		Address        common.Address
		StorageChanges []struct {
			Key     number
			Changes []change
		}
		StorageReads                 []number
		BalanceChanges, NonceChanges []change
		CodeChanges                  []struct {
			Index number
			Code  hexutil.Bytes
		}
	}](text)
}

// FromFixture returns the RLP of a consensus fixture's blockAccessList.
func FromFixture(text []byte) ([]byte, error) {
	return toRLP[struct {
		Address        common.Address
		StorageChanges []struct {
			Slot        number
			SlotChanges []struct{ BlockAccessIndex, PostValue number }
		}
		StorageReads   []number
		BalanceChanges []struct{ BlockAccessIndex, PostBalance number }
		NonceChanges   []struct{ BlockAccessIndex, PostNonce number }
		CodeChanges    []struct {
			BlockAccessIndex number
			NewCode          hexutil.Bytes
		}
	}](text)
}

// toRLP takes an account whose fields have their names in JSON, and their order in RLP.
func toRLP[Account any](text []byte) ([]byte, error) {
	var accounts []Account
	if err := json.Unmarshal(text, &accounts); err != nil {
		return nil, err
	}
	return rlp.EncodeToBytes(accounts)
}

// number is an integer as RLP has it, without the leading zeros that JSON may have.
type number []byte

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *number) UnmarshalText(text []byte) error {
	const longest = len("0x") + 2*common.HashLength
	if len(text) <= longest {
		if value, ok := math.ParseBig256(string(text)); ok {
			*n = value.Bytes()
			return nil
		}
	}
	return fmt.Errorf("%.80q is no number of up to 256 bits", text)
}
