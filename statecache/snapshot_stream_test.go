package statecache

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math/big"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/proof"
)

func streamed(t testing.TB, c *Cache) []byte {
	var buf bytes.Buffer
	if err := c.WriteSnapshot(&buf); err != nil {
		t.Fatal(err)
	}
	return buf.Bytes()
}

func readBack(t *testing.T, c *Cache) {
	t.Helper()
	restored, err := ReadSnapshot(c.Settings(), "", c.Root(), iotest.HalfReader(bytes.NewReader(streamed(t, c))))
	if err != nil {
		t.Fatal(err)
	}
	// Format 1 lists every key, age, node and code, so it shows any difference.
	if restored.Digest() != c.Digest() || !bytes.Equal(restored.Snapshot(), c.Snapshot()) {
		t.Fatal("the restored cache differs")
	}
}

func TestStreamUnderEveryPolicy(t *testing.T) {
	for seed := range testkit.Seeds(12) {
		settings := Settings{Policy: []Policy{LRU, FIFO, Recent}[seed%3], Capacity: []int{0, 1, 20, 1000}[seed/3], CodeBytes: 40, RecentBlocks: 4}
		c, err := New(settings, "", types.EmptyRootHash)
		rng, w := rand.New(rand.NewPCG(seed, 0)), world{}
		for i := 0; i < 10 && err == nil; i++ {
			readBack(t, c)
			blk := newRandomBlock(rng, w)
			c, err = blk.apply(c, w.source(t))
			w = blk.after
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

// largeCache returns a cache of several parts: of accounts, of one account's
// slots, and of code. Half of its keys are absent from the state.
func largeCache(t *testing.T) *Cache {
	c, err := New(Settings{Policy: LRU, Capacity: 1 << 20, CodeBytes: 4 * partBytes}, "", types.EmptyRootHash)
	if err != nil {
		t.Fatal(err)
	}
	batch, random := c.Begin(nil), rand.NewChaCha8([32]byte{})
	for i := range int64(3 * partKeys) {
		number, value := big.NewInt(i), common.BigToHash(big.NewInt(i%2*i))
		err = errors.Join(err,
			batch.SetStorage(common.MaxAddress, common.BigToHash(number), value),
			batch.SetStorage(common.BigToAddress(number), common.Hash{}, value))
	}
	for range 5 {
		code := make([]byte, partBytes/2)
		_, _ = random.Read(code)
		batch.SetCode(crypto.Keccak256Hash(code), code)
	}
	c, frozen := batch.Freeze()
	if err := errors.Join(err, frozen); err != nil {
		t.Fatal(err)
	}
	return c
}

// streamPart is a part of a snapshot, taken apart to be tampered with.
type streamPart struct {
	keys []byte
	*proof.Witness
}

func splitStream(t *testing.T, snapshot []byte) (count uint64, parts []streamPart) {
	in := bytes.NewBuffer(snapshot[1:])
	number := func() int { n, _ := binary.ReadUvarint(in); return int(n) }
	count = uint64(number())
	for keys, witness := number(), number(); witness > 0; keys, witness = number(), number() {
		part := streamPart{keys: bytes.Clone(in.Next(keys))}
		var err error
		if part.Witness, _, err = proof.OpenWitness(in.Next(witness), maxPartBytes); err != nil {
			t.Fatal(err)
		}
		parts = append(parts, part)
	}
	return count, parts
}

func joinStream(count uint64, parts ...streamPart) []byte {
	enc := binary.AppendUvarint([]byte{streamFormat}, count)
	for _, part := range parts {
		witness := part.Encode()
		enc = binary.AppendUvarint(binary.AppendUvarint(enc, uint64(len(part.keys))), uint64(len(witness)))
		enc = slices.Concat(enc, part.keys, witness)
	}
	return append(enc, 0, 0)
}

func TestStreamSendsEachNodeOnce(t *testing.T) {
	c := largeCache(t)
	readBack(t, c)
	_, parts := splitStream(t, streamed(t, c))
	var nodes [][]byte
	for _, part := range parts {
		nodes = append(nodes, part.Nodes...)
	}
	if held := c.nodes(); len(parts) < 10 || len(nodes) > len(held) || !sameNodes(nodes, held) {
		t.Errorf("%d parts with %d nodes, of a cache with %d", len(parts), len(nodes), len(held))
	}
}

func TestStreamStopsAtTheFirstFalsePart(t *testing.T) {
	c := largeCache(t)
	count, parts := splitStream(t, streamed(t, c))
	parts[1].Nodes[0][9]++
	in := bytes.NewReader(joinStream(count, parts...))
	_, err := ReadSnapshot(c.Settings(), "", c.Root(), in)
	if err == nil || !strings.Contains(err.Error(), "part 2: incomplete witness") || int64(in.Len()) < in.Size()/2 {
		t.Errorf("got %v, with %d of %d bytes unread", err, in.Len(), in.Size())
	}
}

func TestStreamRefuses(t *testing.T) {
	c, _ := sampleCache(t)
	good := streamed(t, c)
	_, parts := splitStream(t, good)
	account := func(rank, age byte) []byte { return append([]byte{rank << 1, age}, common.MaxAddress[:]...) }
	with := func(keys ...[]byte) streamPart {
		// The proofs of the sample's keys may not cover these, so the state is empty.
		return streamPart{slices.Concat(keys...), new(proof.Witness)}
	}
	codes := func(codes ...[]byte) streamPart { return streamPart{nil, &proof.Witness{Codes: codes}} }
	surplus := streamPart{nil, &proof.Witness{Nodes: [][]byte{make([]byte, partBytes)}}}
	for want, snapshot := range map[string][]byte{
		"the cache holds 30":       joinStream(31),
		"it has 1 of its 2 keys":   joinStream(2, with(account(0, 0))),
		"rank 1 is taken twice":    joinStream(2, with(account(1, 0), account(1, 0))),
		"rank 2 is taken twice":    joinStream(2, with(account(2, 0))),
		"key 1 is a repeat":        joinStream(2, with(account(0, 0)), with(account(1, 0))),
		"the impossible age 1":     joinStream(1, with(account(0, 1))),
		"slot without its account": joinStream(1, with([]byte{1, 0}, common.MaxHash[:])),
		"its keys are malformed":   joinStream(1, with(account(0, 0)[:10])),
		"41 bytes of code":         joinStream(0, codes(make([]byte, 20)), codes(make([]byte, 21))),
		"code 1 is empty or a":     joinStream(0, codes([]byte{1}), codes([]byte{1})),
		"part 1: it is longer":     {streamFormat, 0, 0xff, 0xff, 0xff, 0xff, 0x7f, 0},
		"part 5: it is longer":     joinStream(0, slices.Repeat([]streamPart{surplus}, 9)...),
		"data after its end":       append(joinStream(0), 0),
	} {
		if _, err := Restore(sampleSettings, "", types.EmptyRootHash, snapshot); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := Restore(sampleSettings, "", common.Hash{1}, joinStream(30, parts...)); err == nil {
		t.Error("restored under another root")
	}
	for length := 1; length < len(good); length++ {
		if _, err := Restore(sampleSettings, "", c.Root(), good[:length]); err == nil || !strings.Contains(err.Error(), "cut short") {
			t.Fatalf("%d of %d bytes: %v", length, len(good), err)
		}
	}
	lost := errors.New("lost")
	if _, err := ReadSnapshot(sampleSettings, "", c.Root(), io.MultiReader(bytes.NewReader(good[:99]), iotest.ErrReader(lost))); !errors.Is(err, lost) {
		t.Errorf("a reader's error became %v", err)
	}
}

// TestFormat2 opens TestFormat1's cache, as the second release wrote it.
func TestFormat2(t *testing.T) {
	root := common.HexToHash("0xe183245016f69f8aee9056d389e13035560c44be1995061f17da2369ba6f2e24")
	stored, err := os.ReadFile("testdata/format2.snapshot")
	want, wantErr := os.ReadFile("testdata/format1.snapshot")
	if err := errors.Join(err, wantErr); err != nil {
		t.Fatal(err)
	}
	if c, err := Restore(sampleSettings, "", root, stored); err != nil || stored[0] != 2 || !bytes.Equal(c.Snapshot(), want) {
		t.Errorf("it is another cache: %v", err)
	}
}
