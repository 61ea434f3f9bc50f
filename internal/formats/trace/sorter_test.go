package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/filetest"
)

func TestNewBlock(t *testing.T) {
	block := NewBlock(1, 1, []Access{
		account(2, Write), slot(1, 9, Delete), slot(1, 0, Write), account(2, Read), slot(1, 9, Write), slot(1, 0, Delete), slot(2, 1, Read),
	})
	want := []Access{slot(1, 0, Delete), slot(1, 9, Write), account(1, Read), slot(2, 1, Read), account(2, Write)}
	if !slices.Equal(block.Accesses, want) {
		t.Errorf("got %v", block.Accesses)
	}
}

// openInRuns opens a folder with a sorter so small that it writes many runs.
func openInRuns(t *testing.T, folder files) *Trace {
	t.Helper()
	trace, err := open(t.Context(), must(fileset.Gather(t.Context(), []string{filetest.Folder(t, folder)}, nil)), 2000)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { trace.Close() })
	if runs := len(trace.sorter.runEnds); runs < 10 {
		t.Fatalf("only %d runs", runs)
	}
	return trace
}

func TestWrittenTraceReadsBack(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	var want []*Block
	for number := range uint64(60) {
		uses := make([]Access, 5+rng.IntN(40))
		for i := range uses {
			if uses[i] = account(rng.IntN(9), Op(rng.IntN(3))); rng.IntN(2) == 0 {
				uses[i] = slot(rng.IntN(9), byte(rng.IntN(4)), Op(rng.IntN(3)))
			}
		}
		want = append(want, NewBlock(3*number, 1+rng.IntN(5), uses))
	}
	var text bytes.Buffer
	w := NewWriter(&text)
	for _, i := range rng.Perm(len(want)) {
		if err := w.Write(want[i]); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	trace := openInRuns(t, files{"f": text.String()})
	for block, err := range trace.Blocks() {
		wantBlocks(t, "the first", []*Block{must(block, err)}, want[0])
		break
	}
	wantBlocks(t, "after a pass that was cut short", collect(t, trace), want...)
}

func TestShuffledOverlappingFiles(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	var want []*Block
	var rows []string
	for number := range uint64(100) {
		var uses []Access
		transactions := 1 + rng.IntN(12)
		for index := range transactions {
			from, to := rng.IntN(20), rng.IntN(20)
			uses = append(uses, written(from, to)...)
			rows = append(rows, fmt.Sprintf("%#064x,%d,%d,%s,%s\n", len(rows), 2*number, index, address(from), address(to)))
		}
		want = append(want, NewBlock(2*number, transactions, uses))
	}
	rng.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
	const columns = ",block_number,transaction_index,from_address,to_address\n"
	third := len(rows) / 3
	trace := openInRuns(t, files{
		"a":               "hash" + columns + strings.Join(rows[:2*third], ""),
		"b":               "hash" + columns + strings.Join(rows[third:], ""),
		"c, with no hash": "other" + columns + strings.Join(rows[third/2:2*third], ""),
	})
	wantBlocks(t, "merged", collect(t, trace), want...)
}

func TestOversizedBlockIsRefused(t *testing.T) {
	s := must(newSorter(runBytes))
	defer s.file.Close()
	e := entry{uses: slices.Repeat([]Access{slot(1, 1, Read)}, 100_000)}
	for range 13 {
		if err := s.add(9, &e); err != nil {
			t.Fatal(err)
		}
	}
	if err := s.finish(); err != nil {
		t.Fatal(err)
	}
	if err := s.merge(func(uint64, []byte) bool { return true }); err == nil || !strings.Contains(err.Error(), "block 9: it is past the limit") {
		t.Errorf("got %v", err)
	}
}

// BenchmarkUnsorted reads ten million transactions in random order, and reports
// the memory that the process took from the system.
func BenchmarkUnsorted(b *testing.B) {
	const transactions, perBlock = 10_000_000, 200
	path := filepath.Join(b.TempDir(), "transactions.csv")
	file := must(os.Create(path))
	out := bufio.NewWriter(file)
	fmt.Fprintln(out, "hash,block_number,transaction_index,from_address,to_address")
	for i := range transactions {
		n := i * 7_368_787 % transactions // a prime, so a permutation
		fmt.Fprintf(out, "0x%064x,%d,%d,0x%040x,0x%040x\n", n, n/perBlock, n%perBlock, n%1_000_003, n%50_021)
	}
	if err := errors.Join(out.Flush(), file.Close()); err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		trace, read := must(OpenPaths(b.Context(), []string{path}, nil)), 0
		for block, err := range trace.Blocks() {
			read += must(block, err).Transactions
		}
		if trace.Close(); read != transactions {
			b.Fatalf("read %d transactions", read)
		}
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(memory.Sys)/1e6, "peak-MB")
}
