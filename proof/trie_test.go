package proof

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/trie"
	"github.com/ethereum/go-ethereum/trie/trienode"

	"github.com/shallownode/shallownode/internal/testkit"
)

// model is a trie as a plain map, with go-ethereum to hash and prove it.
type model map[common.Hash][]byte

func (m model) trie() *trie.Trie {
	tr := trie.NewEmpty(nil)
	for key, value := range m {
		tr.MustUpdate(key[:], value)
	}
	return tr
}

// proofs returns the union of go-ethereum's proofs of some keys.
func (m model) proofs(t *testing.T, keys ...common.Hash) *Witness {
	t.Helper()
	tr, set := m.trie(), trienode.NewProofSet()
	for _, key := range keys {
		if err := tr.Prove(key[:], set); err != nil {
			t.Fatal(err)
		}
	}
	return &Witness{Nodes: set.List()}
}

func (m model) source(t *testing.T) Source {
	return m.proofs(t, slices.Collect(maps.Keys(m))...).Index()
}

func (m model) after(changes []Change) model {
	next := maps.Clone(m)
	for _, c := range changes {
		if next[c.Key] = c.Value; len(c.Value) == 0 {
			delete(next, c.Key)
		}
	}
	return next
}

func sameNodes(a, b [][]byte) bool {
	distinct := func(nodes [][]byte) [][]byte {
		return slices.CompactFunc(slices.SortedFunc(slices.Values(nodes), bytes.Compare), bytes.Equal)
	}
	return slices.EqualFunc(distinct(a), distinct(b), bytes.Equal)
}

func key(hex string) common.Hash {
	return common.HexToHash(hex + string(bytes.Repeat([]byte{'0'}, keyNibbles-len(hex))))
}

// version is a trie and what it should be.
type version struct {
	trie     Trie
	values   model
	retained map[common.Hash]bool
}

func (v version) check(t *testing.T) {
	t.Helper()
	if got, want := v.trie.Hash(), v.values.trie().Hash(); got != want {
		t.Fatalf("root is %s, go-ethereum's is %s", got, want)
	}
	keys := slices.Collect(maps.Keys(v.retained))
	held, want := slices.Collect(v.trie.Nodes()), v.values.proofs(t, keys...).Nodes
	if !sameNodes(held, want) {
		t.Fatalf("holds %d nodes that are not the %d of the retained keys' proofs", len(held), len(want))
	}
	for _, key := range keys {
		if got, err := v.trie.Get(key, nil); err != nil || !bytes.Equal(got, v.values[key]) {
			t.Fatalf("Get(%s) = %x, %v; want %x", key, got, err, v.values[key])
		}
	}
	if len(keys) > 0 {
		if got, err := v.trie.Prove(keys[0], nil); err != nil || !sameNodes(got, v.values.proofs(t, keys[0]).Nodes) {
			t.Fatalf("Prove(%s) is not go-ethereum's proof (error: %v)", keys[0], err)
		}
	}
}

// clusteredKeys returns keys that share prefixes of every length, which is what
// makes extensions and embedded nodes.
func clusteredKeys(rng *rand.Rand, n int) []common.Hash {
	keys := make([]common.Hash, n)
	for i := range keys {
		from := 0
		if i > 0 && rng.IntN(4) > 0 {
			keys[i] = keys[rng.IntN(i)]
			from = []int{rng.IntN(4), rng.IntN(keyNibbles), keyNibbles - 1 - rng.IntN(3)}[rng.IntN(3)]
		}
		for depth := from; depth < keyNibbles; depth++ {
			setNibble(&keys[i], depth, rng.IntN(fanOut))
		}
	}
	return keys
}

// runRandomTries grows a tree of versions by random updates and retentions. Each
// step runs on the full trie under a recorder, and then on the recording.
func runRandomTries(t *testing.T, seed uint64) {
	rng := rand.New(rand.NewPCG(seed, 0))
	size := 2 + rng.IntN(120)
	if seed%30 == 0 {
		size = 8 * keysPerJob
	}
	keys := clusteredKeys(rng, size)
	someKeys := func(most int) (some []common.Hash) {
		for range rng.IntN(most + 1) {
			some = append(some, keys[rng.IntN(len(keys))])
		}
		return some
	}
	versions := []version{{NewTrie(common.Hash{}, types.EmptyRootHash), model{}, map[common.Hash]bool{}}}
	for range 25 {
		old := versions[max(0, len(versions)-1-rng.IntN(3))]
		next := version{values: old.values, retained: maps.Clone(old.retained)}
		rounds := make([][]Change, rng.IntN(3))
		deletes := rng.Float64()
		for i := range rounds {
			for _, key := range someKeys(len(keys) / 3) {
				change := Change{Key: key}
				if rng.Float64() > deletes {
					change.Value = bytes.Repeat([]byte{byte(rng.Uint32())}, []int{1, 1, 3, 27, 70, 300}[rng.IntN(6)])
				}
				rounds[i] = append(rounds[i], change)
			}
			next.values = next.values.after(rounds[i])
		}
		add, drop := someKeys(len(keys)/3), someKeys(len(keys)/2)
		for _, key := range add {
			next.retained[key] = true
		}
		for _, key := range drop {
			delete(next.retained, key)
		}
		step := func(src Source) (tr Trie, err error) {
			tr = old.trie
			for _, changes := range rounds {
				if tr, err = tr.Update(changes, src); err != nil {
					return tr, err
				}
			}
			return tr.Retain(add, drop, src)
		}

		recorder := NewRecorder(old.values.source(t))
		_, err := step(recorder)
		if err != nil {
			t.Fatal(err)
		}
		witness := recorder.Witness()
		if next.trie, err = step(witness.Index()); err != nil {
			t.Fatal(err)
		}
		next.check(t)
		if n := len(witness.Nodes); n > 0 {
			i := rng.IntN(n)
			witness.Nodes = slices.Delete(witness.Nodes, i, i+1)
			if _, err := step(witness.Index()); !errors.As(err, new(*WitnessError)) {
				t.Fatalf("without one of the witness's nodes: %v", err)
			}
		}
		versions = append(versions, next)
	}
	for _, v := range versions {
		v.check(t)
	}
}

func TestRandomTries(t *testing.T) {
	for seed := range testkit.Seeds(60) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { runRandomTries(t, seed) })
	}
}

func FuzzRandomTries(f *testing.F) {
	f.Add(uint64(1000))
	f.Fuzz(runRandomTries)
}

// TestManyTriesAtOnce has tries from empty to several jobs large share two calls.
func TestManyTriesAtOnce(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	var witness Witness
	var edits []Edit
	var want []version
	for _, size := range append(slices.Repeat([]int{0, 1, 2, 9, 40}, 12), 5*keysPerJob, 3) {
		before, keys := model{}, clusteredKeys(rng, size)
		for _, key := range keys[:size/2] {
			before[key] = bytes.Repeat([]byte{byte(size)}, 1+rng.IntN(40))
		}
		witness.Nodes = append(witness.Nodes, before.proofs(t, keys...).Nodes...)
		edit, retained := Edit{Trie: NewTrie(common.Hash{}, before.trie().Hash())}, map[common.Hash]bool{}
		for _, key := range keys {
			if rng.IntN(2) == 0 {
				edit.Changes = append(edit.Changes, Change{key, bytes.Repeat([]byte{1}, 20*rng.IntN(3))})
			}
			if rng.IntN(2) == 0 {
				edit.Add, retained[key] = append(edit.Add, key), true
			}
		}
		edits, want = append(edits, edit), append(want, version{values: before.after(edit.Changes), retained: retained})
	}
	if err := errors.Join(UpdateAll(edits, witness.Index()), RetainAll(edits, witness.Index())); err != nil {
		t.Fatal(err)
	}
	for i, v := range want {
		v.trie = edits[i].Trie
		v.check(t)
	}
}

func TestCollapseNeedsTheSibling(t *testing.T) {
	long := bytes.Repeat([]byte{7}, 40)
	for sibling, keys := range map[string][]string{
		"leaf":      {"2"},
		"extension": {"2ab1", "2ab2"},
		"branch":    {"21", "22"},
	} {
		t.Run(sibling, func(t *testing.T) {
			m := model{key("1"): long[1:]}
			for _, k := range keys {
				m[key(k)] = long
			}
			tr := NewTrie(common.Hash{}, m.trie().Hash())
			remove := []Change{{Key: key("1")}}

			_, err := tr.Update(remove, m.proofs(t, key("1")).Index())
			var missing *WitnessError
			if !errors.As(err, &missing) || !bytes.Equal(missing.Path, []byte{2}) {
				t.Fatalf("with only the deleted key's proof: %v, want the node at path 2 missing", err)
			}

			recorder := NewRecorder(m.source(t))
			got, err := tr.Update(remove, recorder)
			if err != nil || got.Hash() != m.after(remove).trie().Hash() {
				t.Fatalf("wrong root after the collapse (error: %v)", err)
			}
			if n := len(recorder.Witness().Nodes); n != 3 {
				t.Errorf("asked for %d nodes, want the root, the leaf and the sibling", n)
			}

			// An insert beside the delete keeps the branch, whichever comes first.
			replace := append(remove, Change{Key: key("3"), Value: long})
			got, err = tr.Update(replace, m.proofs(t, key("1")).Index())
			if err != nil || got.Hash() != m.after(replace).trie().Hash() {
				t.Fatalf("wrong root after a delete and an insert (error: %v)", err)
			}
		})
	}
}

func TestShortNodesAreEmbedded(t *testing.T) {
	a, b := common.Hash{31: 1}, common.Hash{31: 2}
	changes := []Change{{a, []byte{1}}, {b, []byte{2}}}
	tr, err := NewTrie(common.Hash{}, types.EmptyRootHash).Update(changes, nil)
	if err != nil {
		t.Fatal(err)
	}
	if want := (model{}).after(changes).trie().Hash(); tr.Hash() != want {
		t.Errorf("root is %s, want %s", tr.Hash(), want)
	}
	if n := len(slices.Collect(tr.Nodes())); n != 1 {
		t.Errorf("holds %d nodes, want one extension with the branch and both leaves inside it", n)
	}
}

func TestMissingNodeIsNotAbsence(t *testing.T) {
	m := model{key("1"): {1}, key("2"): {2}}
	owner := common.Hash{9}
	tr := NewTrie(owner, m.trie().Hash())
	src := m.proofs(t, key("1")).Index()
	if value, err := tr.Get(key("3"), src); value != nil || err != nil {
		t.Errorf("a key proven absent gives %x, %v", value, err)
	}
	for _, k := range []string{"2", "2f"} {
		_, err := tr.Get(key(k), src)
		var missing *WitnessError
		if !errors.As(err, &missing) || missing.Owner != owner || missing.Part != PartNode {
			t.Errorf("a key under a missing node gives %v", err)
		}
	}
}

// FuzzNode offers arbitrary bytes as a root and a child. Nothing may panic, and
// a value that we read must be the one that go-ethereum reads.
func FuzzNode(f *testing.F) {
	for _, m := range []model{
		{key("1"): {1}},
		{key("1"): {1}, key("2"): {2}},
		{key("11"): {1}, key("12"): {2}},
		{{31: 1}: {1}, {31: 2}: {2}},
	} {
		for k := range m {
			var nodes trienode.ProofList
			if err := m.trie().Prove(k[:], &nodes); err != nil {
				f.Fatal(err)
			}
			f.Add([]byte(nodes[0]), []byte(nodes[min(1, len(nodes)-1)]), k[:])
		}
	}
	f.Fuzz(func(t *testing.T, root, child, keyBytes []byte) {
		k, set := common.BytesToHash(keyBytes), trienode.ProofList{root, child}.Set()
		src := (&Witness{Nodes: [][]byte{root, child}}).Index()
		tr := NewTrie(common.Hash{}, crypto.Keccak256Hash(root))
		value, err := tr.Get(k, src)
		if err == nil && !tr.isEmpty() {
			if want, err := trie.VerifyProof(tr.Hash(), k[:], set); err != nil || !bytes.Equal(value, want) {
				t.Fatalf("read %x; go-ethereum reads %x, %v", value, want, err)
			}
		}
		for _, value := range [][]byte{nil, {1}} {
			next, err := tr.Update([]Change{{k, value}}, src)
			if err == nil {
				_, err = next.Retain([]common.Hash{k}, nil, src)
			}
			if err != nil && !errors.As(err, new(*WitnessError)) {
				t.Fatalf("not a witness error: %v", err)
			}
		}
	})
}
