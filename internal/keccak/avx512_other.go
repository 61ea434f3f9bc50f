//go:build !amd64 || purego

package keccak

import "github.com/ethereum/go-ethereum/common"

func hasAVX512() bool { return false }

func drainAVX512(*feed)            { panic("keccak: built without AVX-512") }
func sumAVX512([]byte) common.Hash { panic("keccak: built without AVX-512") }
