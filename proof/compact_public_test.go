package proof_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

func succeed(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

var hexValue = regexp.MustCompile(`"0x([0-9a-f]*)"\s*[,\]}]`)

// readWitness reads any client's witness, whether it has its parts in lists or
// in maps. Headers are read only if they are in RLP.
func readWitness(tb testing.TB, path string) *proof.Witness {
	tb.Helper()
	text, err := os.ReadFile(path)
	succeed(tb, err)
	if strings.HasSuffix(path, ".gz") {
		unzipped, err := gzip.NewReader(bytes.NewReader(text))
		succeed(tb, err)
		text, err = io.ReadAll(unzipped)
		succeed(tb, err)
	}
	var file struct{ Witness, Result, State, Codes, Headers json.RawMessage }
	succeed(tb, json.Unmarshal(text, &file))
	if inner := append(file.Witness, file.Result...); inner != nil {
		succeed(tb, json.Unmarshal(inner, &file))
	}
	values := func(text []byte) (parts [][]byte) {
		for _, match := range hexValue.FindAllSubmatch(text, -1) {
			parts = append(parts, common.Hex2Bytes(string(match[1])))
		}
		return parts
	}
	w := &proof.Witness{Nodes: values(file.State), Codes: values(file.Codes)}
	for _, enc := range values(file.Headers) {
		if header := new(types.Header); rlp.DecodeBytes(enc, header) == nil {
			w.Headers = append(w.Headers, header)
		}
	}
	if len(w.Nodes) == 0 {
		tb.Fatalf("%s has no nodes", path)
	}
	return w
}

func TestCompactRoundTripOfPublicWitnesses(t *testing.T) {
	var paths []string
	for _, pattern := range []string{"*witness*/*witness.json*", "client-witnesses/scroll/witness.json", "client-witnesses/ethrex/*"} {
		found, err := filepath.Glob(filepath.Join(publicdata.Path(t), pattern))
		succeed(t, err)
		paths = append(paths, found...)
	}
	if len(paths) < 10 {
		t.Fatalf("found only %v", paths)
	}
	for _, path := range paths {
		w := readWitness(t, path)
		plain, compact := len(w.Encode()), proof.CheckRoundTrip(t, w)
		t.Logf("%s: %d bytes plain, %d compact", filepath.Base(path), plain, compact)
		if compact >= plain {
			t.Errorf("%s has grown", path)
		}
	}
}

// mainnetStripped returns the witness of block 24628608 for a node that has
// validated only its parent.
func mainnetStripped(tb testing.TB) (stripped *proof.Witness) {
	var state *chain.State
	for _, number := range []string{"24628607", "24628608"} {
		full := readWitness(tb, publicdata.Path(tb, "mainnet-witnesses", number+".witness.json.gz"))
		enc, err := os.ReadFile(publicdata.Path(tb, "mainnet-witnesses", number+".block.rlp"))
		succeed(tb, err)
		block := new(types.Block)
		succeed(tb, rlp.DecodeBytes(enc, block))
		if state == nil {
			parent, err := full.Index().Header(block.ParentHash())
			succeed(tb, err)
			cache, err := statecache.New(statecache.DefaultSettings(), "", parent.Root)
			succeed(tb, err)
			state, err = chain.NewState(params.MainnetChainConfig, cache, parent)
			succeed(tb, err)
		}
		witness, result, err := state.Prove(tb.Context(), block, full.Index())
		succeed(tb, err)
		stripped, state = witness, result.State
	}
	return stripped
}

func TestCompactSizeOfAMainnetBlock(t *testing.T) {
	const most = 1_290_000
	size := proof.CheckRoundTrip(t, mainnetStripped(t))
	t.Logf("%d bytes", size)
	if size > most {
		t.Errorf("want at most %d", most)
	}
}

// The formats take turns, so that a change in the machine's speed hits both.
func BenchmarkWitnessFormats(b *testing.B) {
	w := mainnetStripped(b)
	plain, compact := w.Encode(), w.EncodeCompact()
	open := func(enc []byte) {
		_, _, err := proof.OpenWitness(enc, math.MaxInt)
		succeed(b, err)
	}
	compare := func(name string, withPlain, withCompact func()) {
		b.Run(name, func(b *testing.B) {
			var took [2]time.Duration
			for b.Loop() {
				for i, work := range []func(){withPlain, withCompact} {
					started := time.Now()
					work()
					took[i] += time.Since(started)
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(1e3*took[0].Seconds()/float64(b.N), "plain-ms")
			b.ReportMetric(1e3*took[1].Seconds()/float64(b.N), "compact-ms")
		})
	}
	compare("encode", func() { w.Encode() }, func() { w.EncodeCompact() })
	compare("open", func() { open(plain) }, func() { open(compact) })
}
