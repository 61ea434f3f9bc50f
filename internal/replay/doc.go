// Package replay measures what a shallow node would need for a run of blocks.
//
// Each block goes through three hands. A full state, a client's witness or a
// stand-in state gives its stateless witness. A prover strips that against a
// cache. A validator gets the block and the encoded stripped witness, and must
// arrive at the block's state root. All the caches of a sweep follow the input
// side by side, so it is read once.
package replay
