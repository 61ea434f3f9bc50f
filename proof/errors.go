package proof

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/ethereum/go-ethereum/common"
)

// Part is a kind of thing that validation needs beside the block.
type Part string

// The parts.
const (
	PartNode   Part = "trie node"
	PartCode   Part = "code"
	PartHeader Part = "header"
	// PartUncles is the uncle list of an ancestor. No witness carries one: a
	// validator knows it from having validated that ancestor.
	PartUncles Part = "uncles of block"
)

// WitnessError reports a witness that is incomplete or damaged. It says
// nothing about the block, which may be valid with another witness.
type WitnessError struct {
	Part   Part        // empty if the witness as a whole cannot be decoded
	Hash   common.Hash // of the part
	Owner  common.Hash // of a node: the hash of its account's address, or zero in the account trie
	Path   []byte      // of a node: the nibbles that lead to it
	Damage error       // what is wrong with the part; nil if it is missing
}

func (e *WitnessError) Error() string {
	if e.Part == "" {
		return fmt.Sprintf("damaged witness: %v", e.Damage)
	}
	what := fmt.Sprintf("%s %s", e.Part, e.Hash)
	if e.Part == PartNode {
		what += " at " + e.place()
	}
	if e.Damage != nil {
		return fmt.Sprintf("damaged witness: %s: %v", what, e.Damage)
	}
	return "incomplete witness: missing " + what
}

func (e *WitnessError) Unwrap() error { return e.Damage }

// jsonStart matches how an object or a batch of them begins, after any byte-order
// mark and in UTF-16 too. No witness of ours begins so.
var jsonStart = regexp.MustCompile(`^[\x{feff}\x{fffd}]{0,2}[\s\x00]*(\[[\s\x00]*)?\{[\s\x00]*"`)

// undecodable returns the error for an encoding that a decoder has refused.
func undecodable(enc []byte, err error) error {
	if jsonStart.Match(enc[:min(len(enc), 256)]) {
		err = errors.New("it is JSON, and no binary witness: read a client's debug_executionWitness with chain.DecodeWitnessJSON")
	}
	return &WitnessError{Damage: err}
}

func (e *WitnessError) place() string {
	place := "the root"
	if len(e.Path) > 0 {
		place = "path "
		for _, nibble := range e.Path {
			place += fmt.Sprintf("%x", nibble)
		}
	}
	if e.Owner == (common.Hash{}) {
		return place + " of the account trie"
	}
	return fmt.Sprintf("%s of storage trie %s", place, e.Owner)
}
