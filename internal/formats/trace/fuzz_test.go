package trace

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"
)

// FuzzText covers every format in CSV and JSON.
func FuzzText(f *testing.F) {
	for _, path := range must(filepath.Glob("testdata/*.[cj]*")) {
		f.Add(must(os.ReadFile(path)))
	}
	for _, seed := range []string{
		`[{"stateDiff":{"@1":{"nonce":{"+":"0x1"},"storage":{"0x1":{"*":{"from":"0x1","to":"0x0"}}}}},"transactionHash":"#1"}]`,
		`{"prestate":` + array(traced(1)) + `,"block":` + rpcBlock(8, 80, 70, 1) + `}` + rpcBlock(8, 81, 70, 2) + rpcBlock(9, 90, 80),
		array(reply(200001, array(state(1))), reply(200000, array())),
		"block_number,transaction_index,address,slot,to_value\n7,0,@1,1,0\n7,,@1,2,1\n",
	} {
		f.Add([]byte(expand(seed)))
	}
	f.Fuzz(checkPromises)
}

func FuzzAccessListRLP(f *testing.F) {
	f.Add(must(rlp.EncodeToBytes(finalAccessList())))
	f.Fuzz(checkPromises)
}

func FuzzParquet(f *testing.F) {
	f.Add([]byte(sampleParquet(same, common.Address.Hex)))
	f.Add(must(os.ReadFile("testdata/duckdb.parquet")))
	f.Fuzz(checkPromises)
}

// checkPromises checks that whatever opens keeps the promises of Blocks and Block.
func checkPromises(t *testing.T, content []byte) {
	trace, err := OpenPaths(t.Context(), []string{"-"}, bytes.NewReader(content))
	if err != nil {
		return
	}
	defer trace.Close()
	blocks := collect(t, trace)
	for n, block := range blocks {
		if n > 0 && blocks[n-1].Number >= block.Number {
			t.Fatalf("block %d follows block %d", block.Number, blocks[n-1].Number)
		}
		for i, access := range block.Accesses {
			last := i == len(block.Accesses)-1
			if !last && access.Compare(block.Accesses[i+1].Key) >= 0 {
				t.Fatalf("block %d: access %d is out of order", block.Number, i)
			}
			if access.IsSlot && (last || block.Accesses[i+1].Address != access.Address) {
				t.Fatalf("block %d: slot %d has no account", block.Number, i)
			}
		}
	}
}
