package spool_test

import (
	"bytes"
	"errors"
	"math/big"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/proof"
)

func fileOf(t *testing.T, content []byte) *os.File {
	path := filepath.Join(t.TempDir(), "witness")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return testkit.Must(os.OpenFile(path, os.O_RDWR, 0))(t)
}

// randomWitness has distinct parts, with lengths around those at which RLP changes its form.
func randomWitness(seed uint64) *proof.Witness {
	random, w := rand.New(rand.NewPCG(seed, 0)), new(proof.Witness)
	parts := func() (parts [][]byte) {
		for range random.IntN(40) {
			part := make([]byte, []int{1, 1, 2, 54, 55, 56, 255, 256, 532, 65535, 65536, 300_000}[random.IntN(12)])
			for i := range min(len(part), 16) {
				part[i] = byte(random.Uint32())
			}
			if !slices.ContainsFunc(parts, func(other []byte) bool { return bytes.Equal(other, part) }) {
				parts = append(parts, part)
			}
		}
		return parts
	}
	for i := range random.IntN(4) {
		w.Headers = append(w.Headers, &types.Header{Number: big.NewInt(int64(i)), Difficulty: new(big.Int)})
	}
	w.Codes, w.Nodes = parts(), parts()
	return w
}

// readAll reads a witness's parts from a source, each twice.
func readAll(t *testing.T, w *proof.Witness, source proof.Source) {
	t.Helper()
	for range 2 {
		for _, header := range w.Headers {
			testkit.Must(source.Header(header.Hash()))(t)
		}
		for _, code := range w.Codes {
			if got := testkit.Must(source.Code(crypto.Keccak256Hash(code)))(t); !bytes.Equal(got, code) {
				t.Fatalf("code of %d bytes comes back as %d other bytes", len(code), len(got))
			}
		}
		for _, node := range w.Nodes {
			if got := testkit.Must(source.Node(common.Hash{}, nil, crypto.Keccak256Hash(node)))(t); !bytes.Equal(got, node) {
				t.Fatalf("a node of %d bytes comes back as %d other bytes", len(node), len(got))
			}
		}
	}
}

func TestEverySpoolIsItsPlainWitness(t *testing.T) {
	for seed := range uint64(30) {
		w := randomWitness(seed)
		added, recorded := spool.New(fileOf(t, nil)), spool.New(fileOf(t, nil))
		if err := errors.Join(added.Add(w), added.Add(w)); err != nil {
			t.Fatal(err)
		}
		surplus := randomWitness(seed + 1000)
		source := (&proof.Witness{Headers: w.Headers, Codes: slices.Concat(surplus.Codes, w.Codes), Nodes: slices.Concat(surplus.Nodes, w.Nodes)}).Index()
		over := spool.Over(source)
		readAll(t, w, over.Recording(source))
		readAll(t, w, recorded.Recording(source))
		opened := testkit.Must(spool.Open(fileOf(t, w.Encode())))(t)

		for name, s := range map[string]*spool.Spool{"added": added, "recorded": recorded, "over": over, "opened": opened} {
			readAll(t, w, s)
			var encoded bytes.Buffer
			if err := s.Encode(&encoded); err != nil || !bytes.Equal(encoded.Bytes(), w.Encode()) {
				t.Errorf("seed %d, %s: it is encoded otherwise (%v)", seed, name, err)
			}
			if whole := testkit.Must(spool.Whole(s))(t); !bytes.Equal(whole.Encode(), w.Encode()) {
				t.Errorf("seed %d, %s: it is another witness when whole", seed, name)
			}
			if s.Size() != w.Size() {
				t.Errorf("seed %d, %s: it has %d bytes, want %d", seed, name, s.Size(), w.Size())
			}
			if _, err := s.Code(common.Hash{1}); !errors.As(err, new(*proof.WitnessError)) {
				t.Errorf("seed %d, %s: of code that it lacks: %v", seed, name, err)
			}
		}
	}
}

func TestFromGivesARunWithinTheLimit(t *testing.T) {
	for seed := range uint64(30) {
		w, limit := randomWitness(seed), 1<<(seed%21)
		s := testkit.Must(spool.Open(fileOf(t, w.Encode())))(t)
		for part, all := range map[proof.Part][][]byte{proof.PartCode: w.Codes, proof.PartNode: w.Nodes} {
			for i, first := range all {
				run := testkit.Must(s.From(part, crypto.Keccak256Hash(first), limit))(t)
				got := append(run.Codes, run.Nodes...)
				switch end := i + len(got); {
				case !slices.EqualFunc(got, all[i:end], bytes.Equal):
					t.Errorf("seed %d: the run from %s %d has other parts", seed, part, i)
				case len(got) > 1 && len(run.Encode()) > limit:
					t.Errorf("seed %d: a run has %d bytes, past the limit of %d", seed, len(run.Encode()), limit)
				case end < len(all) && run.Size()+len(all[end])+32*len(got)+32 <= limit:
					t.Errorf("seed %d: a run of %d bytes leaves out a part that fits %d", seed, run.Size(), limit)
				}
			}
		}
		if _, err := s.From(proof.PartHeader, common.Hash{1}, limit); !errors.As(err, new(*proof.WitnessError)) {
			t.Errorf("seed %d: from a part that it lacks: %v", seed, err)
		}
	}
}

func TestOpenRefusesAFileThatIsCutShort(t *testing.T) {
	encoded := (&proof.Witness{Codes: [][]byte{make([]byte, 60)}, Nodes: [][]byte{{1, 2}}}).Encode()
	for end := range encoded {
		if _, err := spool.Open(fileOf(t, encoded[:end])); !errors.As(err, new(*proof.WitnessError)) {
			t.Errorf("%d of %d bytes: %v", end, len(encoded), err)
		}
	}
}

func TestShelfLetsGo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var shelf spool.Shelf[int]
		for i := range 100 {
			shelf.Put(i, spool.Over(nil))
		}
		if shelf.Get(0) != nil || shelf.Get(99) == nil {
			t.Error("of many spools, the oldest is kept or the newest is not")
		}
		large := spool.Over(nil)
		if err := large.Add(&proof.Witness{Nodes: [][]byte{make([]byte, 60<<20)}}); err != nil {
			t.Fatal(err)
		}
		shelf.Put(100, large)
		if shelf.Put(101, large); shelf.Get(100) != nil || shelf.Get(101) == nil {
			t.Error("of two spools with many nodes, the older is kept or the newer is not")
		}
		if time.Sleep(time.Hour); shelf.Get(101) != nil {
			t.Error("a spool is kept for an hour")
		}
	})
}
