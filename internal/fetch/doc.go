// Package fetch reads the state after a block: from its cache, from parts that are
// at hand, and from whoever can prove the rest. Wallets' calls, block building and
// witnesses from eth_getProof all read through it.
//
//	EVM ─► Reader ─► cache ─► parts, by hash
//	         │                  ▲
//	         └─ a Miss ─► State ┘ verified by Prove
//	                        └─► Remote: an upstream, or peers
//
// A part is only ever found by its hash, from the block's state root down. So a
// remote can withhold state but not change it, and nothing that is fetched and not
// read changes a cache, a witness or a verdict.
//
// Execution tells its keys one at a time, and each costs a round trip. So before it
// runs in earnest, it is rehearsed on guesses, which find many keys at once: see
// [State.Rehearse]. The state root can need nodes that are in no key's proof: see
// [State.FetchSiblings].
package fetch
