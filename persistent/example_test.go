package persistent_test

import (
	"fmt"

	"github.com/shallownode/shallownode/persistent"
)

func show(name string, cache persistent.Cache[string, int]) {
	fmt.Print(name, ":")
	for key, value := range cache.All() {
		fmt.Printf(" %s=%d", key, value)
	}
	fmt.Println()
}

// Two forks extend one version, which stays as it was.
func Example() {
	batch := persistent.NewLRU[string, int]("", 2).Begin()
	batch.Put("a", 1)
	batch.Put("b", 2)
	parent := batch.Freeze()

	left := parent.Begin()
	left.Put("c", 3)

	right := parent.Begin()
	right.Get("a")
	right.Put("d", 4)

	show("left", left.Freeze())
	show("right", right.Freeze())
	show("parent", parent)
	// Output:
	// left: b=2 c=3
	// right: a=1 d=4
	// parent: a=1 b=2
}

func ExampleMap() {
	var empty persistent.Map[string, int]
	batch := empty.Begin()
	batch.Put("a", 1)
	one := batch.Freeze()

	fmt.Println(one.Get("a"))
	fmt.Println(empty.Get("a"))
	// Output:
	// 1 true
	// 0 false
}

// A caller who keeps something for each entry learns from Evict what leaves.
func ExampleBatch() {
	batch := persistent.NewFIFO[string, int](persistent.OrderTree, 1).Begin()
	batch.Put("a", 1)
	batch.Put("b", 2)
	batch.Put("a", 3)
	for key, value, ok := batch.Evict(); ok; key, value, ok = batch.Evict() {
		fmt.Println("evicted", key, value)
	}
	show("kept", batch.Freeze())
	// Output:
	// evicted a 3
	// kept: b=2
}

func ExampleNewRecent() {
	cache := persistent.NewRecent[string, int]("", 2)
	for i, key := range []string{"a", "b", "c"} {
		batch := cache.Begin()
		batch.Put(key, i)
		cache = batch.Freeze()
	}
	show("after three batches", cache)
	show("after an empty one", cache.Begin().Freeze())
	// Output:
	// after three batches: b=1 c=2
	// after an empty one: c=2
}

func ExampleParseStructure() {
	fmt.Println(persistent.ParseStructure(""))
	_, err := persistent.ParseStructure("splay")
	fmt.Println(err)
	// Output:
	// orderlog <nil>
	// unknown structure "splay": choose from copy, rbtree, ordertree, orderlog
}
