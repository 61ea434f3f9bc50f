// Package largecache holds the benchmarks of a cache of a million entries: what a
// block costs on it, and the memory in which a node restarts with it and another
// joins. docs/benchmarks.md has the method.
package largecache
