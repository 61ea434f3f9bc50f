// Package statecache holds one block's cache of Ethereum state.
//
// A [Cache] is immutable, and shares structure with its parent's. It holds
// accounts and storage slots, one entry each, and contract code under a byte
// budget of its own. Each key brings its trie path: the cache holds exactly the
// union of its keys' proofs, so it can compute the next state root without
// being sent those nodes again.
//
// A block is applied as one [Batch]. Its accesses are the distinct accounts and
// slots that it reads or writes, and a hit is an access that the parent's cache
// holds. [Batch.Freeze] touches the accesses in ascending order of address, each
// account's slots, ascending, before the account, and then evicts. Code that was
// read or deployed is touched in ascending order of hash. So a cache depends on
// its [Settings] and its block's ancestry alone, and every node computes the
// same one.
//
// A slot is cached only while its account is. When storage is wiped, its cached
// slots stay in their places with the value zero.
package statecache
