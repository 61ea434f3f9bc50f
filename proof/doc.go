// Package proof holds witnesses, and the partial Merkle-Patricia tries that
// they fill in.
//
// A [Trie] starts as a bare root hash. Whatever it lacks, it asks of a
// [Source]. For a validator the source is a [Witness]. For a prover it is the
// full state ([FromDatabase]) inside a [Recorder], and what the recorder saw is
// the smallest witness with which a validator can do the same work.
// chain.DecodeWitnessJSON reads the witnesses that other clients give as JSON.
//
// A part that a source lacks is always a [WitnessError], never an absent key.
package proof
