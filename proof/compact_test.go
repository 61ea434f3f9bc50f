package proof

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/trie"
	"github.com/ethereum/go-ethereum/trie/trienode"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/testkit"
)

// CheckRoundTrip checks that the compact format gives back a witness's parts,
// under the hashes that go-ethereum computes, and returns its length.
func CheckRoundTrip(t *testing.T, want *Witness) int {
	t.Helper()
	enc := want.EncodeCompact()
	got, src, err := OpenWitness(enc, math.MaxInt)
	if err != nil {
		t.Fatal(err)
	}
	distinct := func(w *Witness) []byte {
		nodes := slices.CompactFunc(slices.SortedFunc(slices.Values(w.Nodes), bytes.Compare), bytes.Equal)
		return (&Witness{Headers: w.Headers, Codes: w.Codes, Nodes: nodes}).Encode()
	}
	if !bytes.Equal(distinct(got), distinct(want)) {
		t.Fatal("the parts differ")
	}
	checkIndex(t, got, src)
	return len(enc)
}

func checkIndex(t *testing.T, w *Witness, src Source) {
	t.Helper()
	for _, node := range w.Nodes {
		if got, err := src.Node(common.Hash{}, nil, crypto.Keccak256Hash(node)); err != nil || !bytes.Equal(got, node) {
			t.Fatalf("node %x is indexed as %x, %v", node, got, err)
		}
	}
	for _, code := range w.Codes {
		if got, err := src.Code(crypto.Keccak256Hash(code)); err != nil || !bytes.Equal(got, code) {
			t.Fatalf("code %x is indexed as %x, %v", code, got, err)
		}
	}
	for _, header := range w.Headers {
		if _, err := src.Header(header.Hash()); err != nil {
			t.Fatal(err)
		}
	}
}

// wholeState returns every node and code of a random state, from go-ethereum's
// trie. Keys share long prefixes, which makes extensions and embedded nodes.
func wholeState(rng *rand.Rand, accounts int) *Witness {
	w, nodes := new(Witness), trienode.NewProofSet()
	fill := func(n int, value func() []byte) common.Hash {
		whole, keys := trie.NewEmpty(nil), make([]common.Hash, n)
		for i := range keys {
			keys[i] = keys[rng.IntN(i+1)]
			for at := rng.IntN(2) * rng.IntN(common.HashLength); at < common.HashLength; at++ {
				keys[i][at] = byte(rng.Uint32())
			}
			whole.MustUpdate(keys[i][:], value())
		}
		for _, key := range keys {
			_ = whole.Prove(key[:], nodes) // all of it is in memory
		}
		return whole.Hash()
	}
	fill(accounts, func() []byte {
		account := types.NewEmptyStateAccount()
		account.Nonce, account.Balance = rng.Uint64()>>rng.IntN(65), uint256.NewInt(rng.Uint64()>>rng.IntN(65))
		if rng.IntN(3) == 0 {
			code := bytes.Repeat([]byte{byte(rng.Uint32()), 0x5b}, 1+rng.IntN(100))
			account.Root = fill(rng.IntN(20), func() []byte { return []byte{1 + byte(rng.IntN(100))} })
			account.CodeHash, w.Codes = crypto.Keccak256(code), append(w.Codes, code)
		}
		leaf, _ := rlp.EncodeToBytes(account)
		return leaf
	})
	w.Nodes = nodes.List()
	return w
}

func TestCompactRoundTripOfRandomStates(t *testing.T) {
	for seed := range testkit.Seeds(60) {
		rng := rand.New(rand.NewPCG(seed, 0))
		w := wholeState(rng, rng.IntN(150))
		// What a cache holds is left out of a witness, anywhere in the trie.
		share := rng.Float64()
		dropped := func([]byte) bool { return rng.Float64() < share }
		w.Nodes, w.Codes = slices.DeleteFunc(w.Nodes, dropped), slices.DeleteFunc(w.Codes, dropped)
		CheckRoundTrip(t, w)
	}
}

func TestCompactHasNoHashThatItsPartsYield(t *testing.T) {
	w := wholeState(rand.New(rand.NewPCG(1, 0)), 200)
	enc, plain := w.EncodeCompact(), w.Encode()
	hashes := []common.Hash{types.EmptyRootHash, types.EmptyCodeHash}
	for _, code := range w.Codes {
		hashes = append(hashes, crypto.Keccak256Hash(code))
	}
	for _, node := range w.Nodes {
		parent := slices.IndexFunc(w.Nodes, func(n []byte) bool { return bytes.Contains(n, crypto.Keccak256(node)) })
		// A node with two parents is linked to one, and a parent with an embedded child to none.
		if hash := crypto.Keccak256Hash(node); bytes.Count(plain, hash[:]) == 1 && shapeOf(w.Nodes[parent]).kind != kindOther {
			hashes = append(hashes, hash)
		}
	}
	if len(hashes) < len(w.Nodes)/2 {
		t.Fatalf("only %d hashes to look for, of %d nodes", len(hashes), len(w.Nodes))
	}
	for _, hash := range hashes {
		if bytes.Contains(enc, hash[:]) {
			t.Errorf("%s is written out", hash)
		}
	}
}

// extensionChain returns nodes each of which names the one before.
func extensionChain(length int) (nodes [][]byte) {
	for hash := (common.Hash{}); len(nodes) < length; {
		node, _ := rlp.EncodeToBytes([][]byte{{0x11}, hash[:]})
		nodes, hash = append(nodes, node), crypto.Keccak256Hash(node)
	}
	return nodes
}

func TestCompactHoldsAnyWitness(t *testing.T) {
	for name, w := range map[string]*Witness{
		"empty":                {},
		"sample":               sampleWitness(),
		"junk":                 {Nodes: [][]byte{{}, {0x80}, {0xc1}, {0xc0, 0}, {0xf8, 1, 1}, {0xc0}}, Codes: [][]byte{{}}},
		"repeats":              {Nodes: slices.Repeat(extensionChain(3), 2), Codes: [][]byte{{1}, {1}}},
		"deeper than any trie": {Nodes: extensionChain(3 * maxLevels)},
		"code of zeros":        {Codes: [][]byte{make([]byte, 1<<20)}},
		"tiny parts":           {Codes: make([][]byte, 5000)},
	} {
		t.Run(name, func(t *testing.T) { CheckRoundTrip(t, w) })
	}
}

// These bytes are as docs/formats.md gives them. Every release must read them.
func TestCompactBytes(t *testing.T) {
	leaf, _ := rlp.EncodeToBytes([][]byte{{0x31}, bytes.Repeat([]byte{7}, 30)})
	account, _ := rlp.EncodeToBytes(&types.StateAccount{
		Nonce: 5, Balance: uint256.NewInt(0x1234), Root: crypto.Keccak256Hash(leaf), CodeHash: types.EmptyCodeHash[:],
	})
	accountLeaf, _ := rlp.EncodeToBytes([][]byte{{0x32}, account})
	items := make([][]byte, fanOut+1)
	items[1], items[15] = crypto.Keccak256(accountLeaf), bytes.Repeat([]byte{0xaa}, 32)
	branch, _ := rlp.EncodeToBytes(items)

	enc := slices.Concat(
		common.FromHex("020000c1010301"), // version; no packed section; 193 bytes in 3 nodes, 1 root
		common.FromHex("0080020002"), items[15],
		common.FromHex("183205821234"),
		leaf)
	w, _, err := OpenWitness(enc, math.MaxInt)
	if err != nil {
		t.Fatal(err)
	}
	if want := [][]byte{branch, accountLeaf, leaf}; !slices.EqualFunc(w.Nodes, want, bytes.Equal) {
		t.Errorf("got %x, want %x", w.Nodes, want)
	}
}

func TestOpenWitnessKeepsToItsLimit(t *testing.T) {
	w := &Witness{Codes: [][]byte{make([]byte, 5000)}, Nodes: extensionChain(100)}
	for name, enc := range map[string][]byte{"plain": w.Encode(), "compact": w.EncodeCompact()} {
		if _, _, err := OpenWitness(enc, len(w.Encode())); err != nil {
			t.Errorf("%s: %v", name, err)
		}
		if _, _, err := OpenWitness(enc, w.Size()-1); !errors.Is(err, ErrTooLarge) {
			t.Errorf("%s: got %v, want ErrTooLarge", name, err)
		}
	}
}

func TestOpenWitnessRefusesCheaply(t *testing.T) {
	build := func(o outline, sections ...[]byte) []byte {
		return append(o.appendTo([]byte{compactVersion}), slices.Concat(sections...)...)
	}
	packed := func(w *Witness, stated int) []byte {
		section := pack(w.Encode())
		return build(outline{plainBytes: min(stated, len(w.Encode())), packedBytes: len(section)}, section)
	}
	zeros := &Witness{Codes: [][]byte{make([]byte, 16<<20)}}
	good := wholeState(rand.New(rand.NewPCG(2, 0)), 5).EncodeCompact()
	for want, enc := range map[string][]byte{
		"cut short":            nil,
		"format version 3":     {3},
		"data after the nodes": append(slices.Clone(good), 1),
		"over the limit":       build(outline{forestBytes: maxWitnessBytes + 1}),
		"bytes in 0 parts":     packed(zeros, math.MaxInt),
		"the packed section":   packed(zeros, 1000),
		"in 5000 parts":        packed(&Witness{Codes: make([][]byte, 5000)}, math.MaxInt),
		"in 1000000 parts":     build(outline{forestNodes: 1e6}),
		"sizes that it states": build(outline{forestBytes: 1, forestNodes: 1, roots: 1}, []byte{tagFullBranch, 0xff, 0xff}),
		"malformed record":     build(outline{forestBytes: 75, forestNodes: 1, roots: 1}, []byte{tagAccount | byte(formLinked), 1, 1, 1, 0}),
		"more than 130 levels": build(outline{forestBytes: 35 * 200, forestNodes: 200, roots: 1},
			bytes.Repeat([]byte{tagExtension, 0x11}, 200), make([]byte, 3000)),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, _, err := OpenWitness(enc, math.MaxInt)
		runtime.ReadMemStats(&after)
		if !errors.As(err, new(*WitnessError)) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a witness error with %q", err, want)
		}
		if spent := after.TotalAlloc - before.TotalAlloc; spent > 1<<20 {
			t.Errorf("%s: %d bytes cost %d of memory", want, len(enc), spent)
		}
	}
	for length := range good {
		if _, _, err := OpenWitness(good[:length], math.MaxInt); err == nil {
			t.Fatalf("%d of %d bytes pass", length, len(good))
		}
	}
}

// FuzzOpenWitness checks that whatever is read is indexed by its true hashes,
// keeps to the limits, and survives being written again.
func FuzzOpenWitness(f *testing.F) {
	for seed := range testkit.Seeds(4) {
		w := wholeState(rand.New(rand.NewPCG(seed, 0)), 4)
		f.Add(w.EncodeCompact())
		f.Add(w.Encode())
	}
	f.Add(sampleWitness().EncodeCompact())
	f.Fuzz(func(t *testing.T, enc []byte) {
		w, src, err := OpenWitness(enc, 1<<20)
		if err != nil {
			return
		}
		if w.Size() > freeUnpackedBytes+maxExpansion*(len(enc)+1) {
			t.Fatalf("%d bytes unpack to %d", len(enc), w.Size())
		}
		checkIndex(t, w, src)
		CheckRoundTrip(t, w)
	})
}
