// Package spool holds witnesses that are too large for memory.
//
// Gas bounds a witness only loosely. 2,600 gas read a contract of 24 KB, so a block
// of 60 million can need 560 MB of code. Its trie nodes are far smaller,
// and the cache takes most of them in anyway. So a [Spool] has its nodes and headers
// in memory, and of its code only where that is:
//
//	made by    the code is                          for
//	New        in a scratch file                    parts from an upstream or from peers
//	New(nil)   in memory                            what one request or replayed block fetches
//	Open       in a plain witness on the disk       a stored block
//	Over       still in the source that was read    proving a block
//
// A spool keeps its parts in the order in which they came. When that is the order
// in which a block reads them, [Spool.From] can answer a request for one part with
// those that will be needed next.
package spool
