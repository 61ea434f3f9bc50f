// Package trace reads records of which state a run of blocks accessed.
package trace

import (
	"iter"

	"github.com/ethereum/go-ethereum/common"
)

// Key names an account or one of its storage slots.
type Key struct {
	Address common.Address
	Slot    common.Hash // zero unless IsSlot
	IsSlot  bool
}

// Op is what an access did, as far as its input tells.
type Op uint8

// The operations. Each implies the ones before it.
const (
	Read   Op = iota
	Write     // changed the account, or left a value other than zero in the slot
	Delete    // removed the account, or set the slot to zero
)

// Access is one use of a key.
type Access struct {
	Key
	Op Op
}

// Block is what one block accessed.
type Block struct {
	Number       uint64
	Transactions int
	// Hash and Parent tell branches apart in what a Writer writes. Readers leave them zero.
	Hash, Parent common.Hash
	// Accesses lists each key once, in the order in which a cache touches
	// them: ascending by address, an account's slots before the account.
	// Every slot's account is among them.
	Accesses []Access
	// Sequence lists every use in the order of execution, repeats included.
	// It is nil where the input gives no such order.
	Sequence []Access
	// Codes lists, by address, the code that the accessed accounts held before
	// the block. It is nil where the input shows no code.
	Codes []Code
}

// Code is an account's code.
type Code struct {
	Address common.Address
	Hash    common.Hash
	Bytes   []byte // shared by the block's accounts that have the same code
}

// Blocks yields blocks in ascending order of number, and stops after the first
// error. It can be ranged over more than once.
type Blocks = iter.Seq2[*Block, error]
