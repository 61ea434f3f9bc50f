// Package persistent provides an immutable hash map and immutable caches whose
// versions share structure.
//
// A version never changes. To make the next one, Begin a batch, change the
// batch, and Freeze it. Any version can be read and extended from any
// goroutine, any number of times, so versions form a tree; a batch that is
// dropped leaves no trace. A batch belongs to one goroutine at a time.
//
// A batch copies each shared node the first time that it changes it, and works
// in place from then on. No version keeps a key or value alive that it does
// not hold, so dropping a version frees all that was its alone.
//
// A cache is a policy ([NewLRU], [NewFIFO], [NewRecent]) on a [Structure]. The
// structure decides speed and memory, never contents or order.
//
// Keys must be equal to themselves, which rules out floating-point NaNs.
package persistent
