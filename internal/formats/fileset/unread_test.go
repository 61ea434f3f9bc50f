package fileset

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/formats/filetest"
)

func gatherBeside(t *testing.T, known, name, content string) (*Set, error) {
	t.Helper()
	return Gather(t.Context(), []string{filetest.Folder(t, map[string]string{"known": known, name: content})}, nil)
}

func TestUnreadWitnessesAreRefused(t *testing.T) {
	children := make([][]byte, 17)
	children[2], children[9] = make([]byte, 32), make([]byte, 32)
	branch := must(rlp.EncodeToBytes(children))
	for name, content := range map[string]string{
		"bincode":         "\x02\x00\x00\x00\x53\x00\x00\x00" + string(branch),
		"other-names":     fmt.Sprintf(`{"nodes":["%#x"],"bytecodes":[]}`, branch),
		"hex":             "0102" + hex.EncodeToString(branch),
		"no-headers":      string(must(rlp.EncodeToBytes([][][]byte{{}, {}, {branch}}))),
		"commented":       "// block 1\n" + jsonWitness,
		"witness.json.xz": "\xfd7zXZ\x00",
		"witness.json":    "{}",
		"7.witness":       "",
	} {
		for _, block := range []string{jsonBlock, rlpBlock} {
			_, err := gatherBeside(t, block, name, content)
			wantError(t, err, name+": ")
		}
		// Here each block must have a witness that is read, or the reader refuses it.
		if _, err := gatherBeside(t, jsonWitness, name, content); err != nil {
			t.Errorf("%s beside a witness: %v", name, err)
		}
	}
	for _, name := range []string{"witnesses.md", "fetch_witness.py", "witness-sizes.csv"} {
		if _, err := gatherBeside(t, jsonBlock, name, "some text"); err != nil {
			t.Error(err)
		}
	}
}

func TestUnreadAccessesAreRefused(t *testing.T) {
	word := "0x" + strings.Repeat("5a", 32)
	for content, want := range map[string]string{
		"block_number,address_hash,slot\n7," + word + "," + word + "\n":    "columns (block_number, address_hash, slot) are not known",
		"block,account_hash,slot_hash\n7," + word + "," + word + "\n":      "--columns block=NAME",
		"block,account_id,slot_id\n7,12,3\n":                               "--columns block=NAME",
		"Export\nslot;block;owner_id\n" + word + ";7;12\n":                 "--columns block=NAME",
		`{"block":7,"owner":12,"slot":"` + word + `"}`:                     "--columns block=NAME",
		"block_number,address,,tx_index\n7," + alice + "," + word + ",0\n": "column 3, which has no name",
		"n,who,k\n20000000," + alice + ",7\n":                              "--columns block=NAME",
		`{"blk":5,"addr":"` + alice + `"}`:                                 "--columns block=NAME",
		"block_number,address,position\n7," + alice + ",1\n":               `"position" may be: say which with --columns slot=NAME`,
		"block_number,from,dest\n" + row:                                   "--columns to=NAME",
		"block,address,contract,slot\n":                                    `both "address" and "contract"`,
		"block,contract_address,slot,from,to\n":                            "transactions or of slots",
		"20000000," + alice + "," + bob + "\n":                             "no header",
		`{"columns":["block","from"],"data":[[7,"` + alice + `"]]}`:        "rows with addresses",
		"block account\n7 " + alice + "\n8 " + bob + "\n":                  "rows with addresses",
		`{"txs":[{"accounts":{"` + alice + `":{"storage":{"0x1":"0"}}}}]}`: "accounts and their storage",
		"% Total\n100 4k\n[\n" + jsonRow + "]":                             "not JSON, though it goes on as transactions",
		"ARROW1\x00\x00block_number\x00address":                            "Arrow",
		"PARE\x00\x01":                                                     "encrypted Parquet",
	} {
		_, err := gatherBeside(t, jsonRow, "other", content)
		wantError(t, err, want)
		if _, err := gatherBeside(t, rlpBlock, "other", content); err != nil {
			t.Errorf("beside a chain, which needs no trace: %v", err)
		}
	}
}

func TestUnreadFormatsAreNamed(t *testing.T) {
	sszAccount := strings.Repeat("a", 20) + strings.Repeat("\x28\x00\x00\x00", 5)
	for content, want := range map[string]string{
		"\x04\x00\x00\x00" + sszAccount:                             "SSZ",
		"\x04\x00\x00\x00\x04\x00\x00\x00" + sszAccount:             "SSZ",
		hex.EncodeToString([]byte("\x04\x00\x00\x00" + sszAccount)): "SSZ",
		"PK\x03\x04":                        "zip",
		"block,accounts,slots\n7,120,300\n": "columns (block, accounts, slots) are not known",
		"slot,block_number,block_hash\n8,7,0x" + strings.Repeat("5a", 32): "columns (slot, block_number, block_hash) are not known",
		"address,label\n" + alice + ",Alice\n":                            "columns (address, label) are not known",
		`[{"address":"` + alice + `"}]`:                                   "a list of addresses",
		"Blockno,From,To,TokenSymbol\n7," + alice + "," + bob + ",DAI\n":  "token transfers",
		"block_number,slot,validator_index,address\n7,8,9," + alice:       "beacon chain data",
		"Rows have\n- block_number, address, slot\nand are sorted so.\n":  "not a known format",
		"An example:\n```\nblock,account,slot\n7," + alice + ",1\n```\n.": "not a known format",
	} {
		set, err := gatherBeside(t, jsonRow, "other", content)
		if err != nil || len(set.Notes) != 1 || !strings.Contains(set.Notes[0], want) {
			t.Errorf("%q: want a note with %q, got %+v, %v", content, want, set, err)
		}
	}
}
