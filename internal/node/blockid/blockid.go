// Package blockid has what identifies a block on any network: its number and
// hash, and the seal that travels beside its header.
package blockid

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/forkchoice"
)

// Ref names a block.
type Ref struct {
	Number uint64
	Hash   common.Hash
}

// Of returns the name of a header's block.
func Of(header *types.Header) Ref { return Ref{header.Number.Uint64(), header.Hash()} }

// ParentOf returns the name of a header's parent.
func ParentOf(header *types.Header) Ref { return Ref{header.Number.Uint64() - 1, header.ParentHash} }

// Better reports whether the chain that ends in r is longer than the one that
// ends in other, or as long and with the lower hash.
func (r Ref) Better(other Ref) bool {
	return forkchoice.Better(r.Number, r.Hash, other.Number, other.Hash)
}

// Seal is a producer's signature of a block's hash. It is zero on a real network.
type Seal [crypto.SignatureLength]byte

// Sealed is a header with its seal.
type Sealed struct {
	Header *types.Header
	Seal   Seal
}
