// Package statecache holds one block's cache of Ethereum state.
package statecache
