package replay

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/klauspost/compress/zstd"

	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
)

// packedSize is what zstd makes of codes, in order of hash.
func packedSize(codes map[common.Hash][]byte) int64 {
	var all []byte
	for _, hash := range slices.SortedFunc(maps.Keys(codes), common.Hash.Cmp) {
		all = append(all, codes[hash]...)
	}
	return int64(len(must(zstd.NewWriter(nil)).EncodeAll(all, nil)))
}

func wantNear(t *testing.T, what string, got, want int64, share float64) {
	t.Helper()
	if math.Abs(float64(got-want)) > share*float64(want) {
		t.Errorf("%s is %d, want about %d", what, got, want)
	}
}

func TestATracesCodeIsPackedAsItIs(t *testing.T) {
	genesis := core.DefaultHoodiGenesisBlock()
	code := genesis.Alloc[genesis.Config.DepositContractAddress].Code
	packed := packedSize(map[common.Hash][]byte{{}: code})
	const address = "0x00000000000000000000000000000000000000c0"
	for name, format := range map[string]string{
		"prestate-500.json":                    `[{"result": {"` + address + `": {"balance": "0x1", "code": "0x%x"}}}]`,
		"ethereum__code_reads__500_to_500.csv": "block_number,transaction_index,transaction_hash,contract_address,code,chain_id\n500,0,," + address + ",0x%x,1\n",
	} {
		replay := func(code []byte) *Summary {
			path := filepath.Join(t.TempDir(), name)
			testkit.Check(t, os.WriteFile(path, fmt.Appendf(nil, format, code), 0o644))
			return testkit.Must(newRun(lru(100)).Files(t.Context(), []string{path}, nil, nil))(t)
		}
		with, without := replay(code), replay(nil)
		wantNear(t, name+": the code in the witness", with.WitnessBytes-without.WitnessBytes, int64(len(code)), 0)
		wantNear(t, name+": the code on the wire", with.WireBytes-without.WireBytes, packed, 0.05)
		wantNear(t, name+": the code on a stateless wire", with.StatelessWireBytes-without.StatelessWireBytes, packed, 0.05)
	}
}

func TestWireBytesOfAMainnetPrestate(t *testing.T) {
	path := publicdata.Path(t, "prestate", "22244135.json.gz")
	text := must(stream.ReadFile(path))
	var reply struct {
		Result []struct {
			Result map[common.Address]struct{ Code hexutil.Bytes }
		}
	}
	testkit.Check(t, json.Unmarshal(text, &reply))
	codes := make(map[common.Hash][]byte)
	for _, tx := range reply.Result {
		for _, account := range tx.Result {
			codes[crypto.Keccak256Hash(account.Code)] = account.Code
		}
	}
	// The same trace without its code gives what the nodes take.
	codeless := filepath.Join(t.TempDir(), "22244135.json")
	testkit.Check(t, os.WriteFile(codeless, bytes.ReplaceAll(text, []byte(`"code"`), []byte(`"other"`)), 0o644))
	want := must(newRun(lru(30_000)).Files(t.Context(), []string{codeless}, nil, nil)).WireBytes + packedSize(codes)

	got := must(newRun(lru(30_000)).Files(t.Context(), []string{path}, nil, nil))
	wantNear(t, "wire_bytes", got.WireBytes, want, 0.01)
	wantNear(t, "stateless_wire_bytes", got.StatelessWireBytes, want, 0.01)
}
