// Package keccak computes Keccak-256 hashes, singly and in batches.
package keccak

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
)

// Sum returns the hash of data.
func Sum(data []byte) common.Hash {
	return crypto.Keccak256Hash(data)
}

// SumAll sets sums[i] to the hash of inputs[i]. The slices must have the same
// length. It is safe for concurrent use.
func SumAll(sums []common.Hash, inputs [][]byte) {
	for i, input := range inputs {
		sums[i] = Sum(input)
	}
}
