package ledger

import (
	"fmt"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/chain"
	consensus "github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/proof"
)

// Block is a block for which all has been done that needs no parent: senders
// are recovered and the witness is hashed.
type Block struct {
	*types.Block
	Seal consensus.Seal

	source         proof.Source
	witnessBytes   int // of all witnesses received for it
	statelessBytes int // if this node produced it
}

// Prepare decodes a block whose seal has been verified. It may run ahead of
// Import, on another goroutine.
func (l *Ledger) Prepare(sealed consensus.Sealed, body, witness []byte) (*Block, error) {
	var decoded types.Body
	if err := rlp.DecodeBytes(body, &decoded); err != nil {
		return nil, fmt.Errorf("the body of block %d: %w", sealed.Header.Number, err)
	}
	block := &Block{Block: types.NewBlockWithHeader(sealed.Header).WithBody(decoded), Seal: sealed.Seal}
	chain.RecoverSenders(l.config.Rules, block.Block)
	if l.config.Full == nil {
		block.SetWitness(witness)
	}
	return block, nil
}

// Produced returns a block that this node has made, and whose full witness it has.
func Produced(block *types.Block, seal consensus.Seal, full *proof.Witness) *Block {
	return &Block{Block: block, Seal: seal, statelessBytes: full.Size()}
}

// SetWitness replaces the block's witness. One that cannot be decoded is as
// good as an empty one: Import will say what is missing.
func (b *Block) SetWitness(encoded []byte) {
	witness, err := proof.DecodeWitness(encoded)
	if err != nil {
		witness = new(proof.Witness)
	}
	b.source = witness.Index()
	b.witnessBytes += witness.Size()
}

// Ref returns the block's name.
func (b *Block) Ref() consensus.Ref { return consensus.Ref{Number: b.NumberU64(), Hash: b.Hash()} }
