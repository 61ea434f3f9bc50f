// Package chain validates Ethereum blocks without the state database.
//
// A [State] is all that a node knows after a block: its cache and the recent
// headers. It is immutable, so any state can be extended, from any goroutine.
// [State.Validate] takes a child block and its witness, and checks, in order:
//
//  1. that the body is the one which the header commits to;
//  2. the header against its parent, the limits on the body, and the uncles;
//  3. the signatures, recovered in parallel, and the execution of the block by
//     go-ethereum's EVM, on a state of our own over the cache;
//  4. gas used, bloom, receipts root, requests and, from Amsterdam on, the
//     block access list;
//  5. the new state root, computed from the cache's trie and the witness.
//
// If the block carries its access list, its transactions run side by side, and the
// root is computed meanwhile. The outcome is the same.
//
// Proof-of-work seals are not checked. [WithTracer] shows a block's execution to
// one of go-ethereum's tracers.
//
// [State.Prove] takes the same steps with the full state in place of a witness,
// and returns what it read there: the stripped witness. A [Chain] keeps the
// states of the recent blocks of every branch, and picks a head.
//
// Three error types tell a caller whom to blame. A [proof.WitnessError] says
// nothing about the block, and a [BodyError] nothing about its hash. Only an
// [InvalidBlockError] may be held against the hash.
package chain
