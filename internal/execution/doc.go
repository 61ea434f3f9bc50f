// Package execution runs transactions and blocks on a cache's batch.
//
// Ethereum's rules are go-ethereum's: its interpreter, its state transition and
// its system calls. This package has the [State] under them and the loop around
// them, a [Block]. Validating, proving, building and eth_call all run here.
//
// Which keys a [State] reads from its store, and which it writes, is part of the
// protocol, because those are a block's accesses. They are the ones that
// go-ethereum's StateDB would read and write, and the tests hold the two
// against each other.
package execution
