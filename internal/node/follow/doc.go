// Package follow brings blocks into the ledger: [Devnet] on a devnet, and [Real]
// on a real network.
//
// # Catching up
//
// A block can be validated only on its parent's cache. A node that wants a block,
// and lacks that cache, catches up in three steps:
//
//		… ─ anchor ─ o ─ o ─ o ─ wanted
//		      └ o ─ our head
//
//	 1. It finds an anchor: an ancestor whose cache it can have. That is the newest
//	    that it retains, or can restore from a checkpoint. If the gap from there
//	    cannot be filled, it skips: it believes a later header, and does without the
//	    blocks before.
//	 2. It validates the blocks after the anchor, each with the first witness that
//	    is enough (trial.go). Unless the anchor was retained, they grow on a
//	    ledger.Branch, so nothing changes if they turn out to be bad.
//	 3. The head moves, and that adopts the branch.
//
// Networks differ in how a block is wanted, and so in how the way to it is found:
//
//	           Devnet                       Real
//	wanted     a peer's head, if it makes   a hash, from a consensus client or on
//	           a longer chain               trust
//	the way    a peer sends its chain in    the node walks back by parent hashes
//	           runs, oldest first
//	skips to   a peer's snapshot that most  the oldest block that has a witness,
//	           producers have built on      with an empty cache: it starts afresh
//
// Neither way will do for the other: a peer of shallow/1 serves no block by hash,
// and an upstream has no snapshots, and no numbers for blocks off its chain.
//
// # Caches that do not fit
//
// A stripped witness fits only the cache that it was made for. Ours may be another,
// because it began at another block, or because a snapshot lied about the choice
// and order of its keys, which cannot be proven. Then witnesses fall short. The
// node gets by on full ones, and meanwhile catches up with its own head once more,
// from a peer's snapshot (snapshot.go).
package follow
