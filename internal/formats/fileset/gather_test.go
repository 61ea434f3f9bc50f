package fileset

import (
	"context"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/formats/filetest"
	"github.com/shallownode/shallownode/internal/formats/network"
)

// samples has a small file of every format.
var samples = []struct{ format, content string }{
	{"blocks (RLP)", rlpBlock + rlpBlock},
	{"blocks (era1)", era1Start + era1Rest + era1End},
	{"blocks (hex)", "0x" + hex.EncodeToString([]byte(rlpBlock)) + "\n"},
	{"blocks (hex in JSON)", `{"jsonrpc":"2.0","id":1,"result":"0x` + hex.EncodeToString([]byte(rlpBlock)) + `"}`},
	{"blocks (JSON)", `{"result":` + jsonBlock + `,"id":1}`},
	{"witnesses (JSON)", jsonWitness},
	{"witnesses (JSON)", `[{"id":1,"result":` + jsonBlock + `},{"id":2,"result":` + jsonWitness + `}]`},
	{"block access lists (RLP)", "\xc0" + rlpAccessList},
	{"block access lists (hex)", hex.EncodeToString([]byte(rlpAccessList))},
	{"block access lists (JSON)", `[{"address":"` + alice + `","storage_reads":[]}]`},
	{"prestateTracer output (JSON)", `[{"result":{}},{"result":{"` + alice + `":{"balance":"0x0"}}}]`},
	{"prestateTracer output (JSON)", `{"post":{},"pre":{}}`},
	{"witnesses (RLP)", rlpWitness},
	{"witnesses (hex in JSON)", `{"id":1,"result":{"status":"VALID","witness":"0x` + hex.EncodeToString([]byte(rlpWitness)) + `"}}`},
	{"witnesses (JSON)", `{"blocks":[` + jsonBlock + `,` + jsonBlock + `,` + jsonBlock + `],"witness":` + jsonWitness + `}`},
	{"stateless inputs (SSZ)", statelessStart},
	{"stateless inputs (SSZ in hex)", "0x" + hex.EncodeToString([]byte(statelessStart))},
	{"stateless inputs (JSON)", `{"network":"sepolia","statelessInputBytes":"0x1501"}`},
	{"blockchain tests (JSON)", `{"any name":{"blocks":[{"statelessInputBytes":"0x1501"}],"config":{"chainid":"0x1"}}}`},
	{"blockchain tests (JSON)", `[{"a":{"pre":{},"blocks":[{"rlp":"0x"},{"executionWitness":` + jsonWitness + `}]}}]`},
	{"witnesses (JSON)", `{"method":"engine_newPayloadV1","params":[]}` + jsonWitness},
	{"stateDiff traces (JSON)", `[{"stateDiff":{}}]`},
	{"storage reads (CSV)", "block_number,contract_address,slot\n1," + alice + ",0x1"},
	{"transactions (CSV)", header + row},
	{"transactions (JSON)", `{"type":"block","number":7}` + "\n" + jsonRow},
	{"access trace (JSON)", `{"block_number":1,"op":"CALL","account":"` + alice + `"}`},
	{"access trace (CSV)", "block_number,op,account\n1,CALL," + alice},
}

func TestFormatsAreToldByContent(t *testing.T) {
	for _, sample := range samples {
		for _, content := range []string{sample.content, filetest.Gzipped(sample.content)} {
			dir := filetest.Folder(t, map[string]string{"sub/misleading.csv": content})
			for _, path := range []string{dir, "-"} {
				set, err := Gather(t.Context(), []string{path}, strings.NewReader(content))
				if err != nil {
					t.Fatalf("%s: %v", sample.format, err)
				}
				if err := read(t, set.Files[0], ignore); err != nil || set.Formats()[0] != sample.format || set.Progress() != 1 {
					t.Errorf("%s was read as %s, up to %v, with error %v", sample.format, set.Formats(), set.Progress(), err)
				}
				set.Close()
			}
		}
	}
}

func TestKinds(t *testing.T) {
	for _, c := range []struct {
		contents     []string
		kind         Kind
		files, notes int
	}{
		{[]string{jsonBlock}, Trace, 1, 0},
		{[]string{jsonBlock, jsonWitness, rlpBlock, jsonRow}, Witnessed, 3, 1},
		{[]string{rlpBlock, jsonGenesis, jsonBlock}, Chain, 1, 1},
		{[]string{jsonRow, "[]", jsonGenesis}, Trace, 2, 1},
	} {
		files := make(map[string]string)
		for i, content := range c.contents {
			files[string(rune('a'+i))] = content
		}
		set := must(Gather(t.Context(), []string{filetest.Folder(t, files)}, nil))
		if set.Kind != c.kind || len(set.Files) != c.files || len(set.Notes) != c.notes {
			t.Errorf("want %s, got %s of %d files with notes %q", c.kind, set.Kind, len(set.Files), set.Notes)
		}
	}
	dir := filetest.Folder(t, map[string]string{"a": rlpBlock, "b": jsonRow})
	_, err := Gather(t.Context(), []string{filepath.Join(dir, "a"), filepath.Join(dir, "b")}, nil)
	wantError(t, err, "cannot be read together")
}

func TestUnrelatedFiles(t *testing.T) {
	for _, content := range []string{
		"", "# Notes\n\nOn blocks, from and to.\n", "\x89PNG\r\n\x1a\n\x00\x00", "PK\x03\x04", filetest.Gzipped("text"),
		"[INFO] started\n", "[1, 2]", `{"name":"x","version":1}`, "{ // settings\n}", "cafe\n", alice + "\n" + bob,
		"number,hash,parent_hash,miner\n1,0x,0x,0x\n",
		"token_address,from_address,to_address,value,transaction_hash,log_index,block_number\n",
		`{"jsonrpc":"2.0","result":[{"blockNumber":"0x1","from":"` + alice + `","logs":[]}]}`,
		`{"type":"log","block_number":7,"address":"` + alice + `"}`,
	} {
		dir := filetest.Folder(t, map[string]string{"data": jsonRow, "other": content})
		set, err := Gather(t.Context(), []string{dir}, nil)
		if err != nil || len(set.Files) != 1 || len(set.Notes) != 1 || !strings.Contains(set.Notes[0], "other") {
			t.Errorf("%q in a folder: %+v, %v", content, set, err)
		}
		_, err = Gather(t.Context(), []string{filepath.Join(dir, "other")}, nil)
		wantError(t, err, "other: ")
	}
}

func TestDamagedFilesAreNotPassedOver(t *testing.T) {
	packed := filetest.Gzipped(header + strings.Repeat(row, 5000))
	for _, c := range []struct{ content, want string }{
		{packed[:len(packed)-4], "damaged gzip data: the file is cut short"},
		{packed[:len(packed)-8] + "12345678", "damaged gzip data"},
		{packed[:5], "damaged gzip data"},
		{rlpBlock + rlpBlock[:100], "f: item 2: the file is cut short"},
		{rlpBlock + "junk", "f: item 2: not an RLP list"},
		{hex.EncodeToString([]byte(rlpBlock)) + "\n0xf9zz", "f: line 2: item 2"},
		{hex.EncodeToString([]byte(rlpBlock))[:99], "odd number of hex digits"},
		{era1Start + era1Rest, "cut short"},
		{era1Start + era1Rest[:20], "cut short"},
		{era1Start + era1Start, "do not alternate"},
		{era1Start + era1Rest + era1Entry(era1Index, strings.Repeat("\x00", 16)), "index does not list the blocks before it, which number 1"},
		{era1Start + era1Tuple + era1End, "no accumulator"},
		{era1Start + era1Tuple + era1Entry(era1Accumulator, filetest.Accumulator(2)) + era1End, "the accumulator is not that of the blocks"},
		{era1Start + era1Tuple + era1Entry(era1Difficulty, strings.Repeat("0", 32)), "one total difficulty"},
		{era1Start + era1Tuple + strings.Repeat(era1Start[era1EntryHead:]+era1Tuple, era1MaxBlocks), "more than the 8192 blocks"},
		{jsonWitness[:30], "f: line 1: the file is cut short"},
		{"{\n\"num", "f: line 2: the file is cut short"},
		{`{"parentHash":"0x00",,`, "f: line 1: torn or malformed JSON"},
		{jsonRow + jsonRow[:30] + "\n" + jsonRow, "f: line 2: torn or malformed JSON"},
		{jsonRow + jsonRow[:18] + "\n" + jsonRow, "f: line 2: torn or malformed JSON"},
		{jsonRow[30:] + jsonRow, "f: line 1: not JSON"},
		{`{"jsonrpc":"2.0","id":1,"error":{"code":-32601,"message":"no such method"}}`, "no such method"},
		{`{"jsonrpc":"2.0","id":1,"result":null}`, "answer is empty"},
		{header + row + "\n7," + alice + "\n" + row, "f: line 4: torn row: it has 2 fields"},
		{header + row + row[:20] + row, "f: line 3: torn row: it has 4 fields"},
		{header + row + `7,"0x00` + "\n" + row, "f: line 3: torn or malformed row"},
		{"0x" + strings.Repeat("1", 64) + "," + row, "no header"},
		{"0x" + strings.Repeat("1", 64) + "," + row + "hash," + header, "no header"},
		{"PAR1 and nothing else", "damaged Parquet"},
	} {
		wantError(t, readAll(t, c.content, ignore), c.want)
	}
}

func TestEachFileIsReadOnce(t *testing.T) {
	dir := filetest.Folder(t, map[string]string{"sub/a": jsonRow, ".hidden/b": jsonRow})
	for link, target := range map[string]string{"sub/loop": dir, "same": filepath.Join(dir, "sub/a"), "broken": "nowhere"} {
		if err := os.Symlink(target, filepath.Join(dir, link)); err != nil {
			t.Fatal(err)
		}
	}
	set := must(Gather(t.Context(), []string{dir, filepath.Join(dir, "sub")}, nil))
	if len(set.Files) != 1 || len(set.Notes) != 2 {
		t.Errorf("%d files, notes %q", len(set.Files), set.Notes)
	}
	_, err := Gather(t.Context(), []string{filepath.Join(dir, "absent")}, nil)
	wantError(t, err, "absent: no such file")
}

func TestCancellation(t *testing.T) {
	set := must(Gather(t.Context(), []string{filetest.Folder(t, map[string]string{"f": jsonRow})}, nil))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := set.Files[0].Each(ctx, ignore); !errors.Is(err, context.Canceled) {
		t.Errorf("reading a file: %v", err)
	}
	silent, typist := io.Pipe()
	defer typist.Close()
	if _, err := Gather(ctx, []string{"-"}, silent); !errors.Is(err, context.Canceled) {
		t.Errorf("waiting for standard input: %v", err)
	}
}

func TestGenesis(t *testing.T) {
	dir := filetest.Folder(t, map[string]string{"chain": rlpBlock, "genesis": filetest.Gzipped("\ufeff" + jsonGenesis)})
	genesis, err := must(Gather(t.Context(), []string{dir}, nil)).Genesis()
	if err != nil || genesis.Config.ChainID.Int64() != 5 || genesis.GasLimit != 0x1000 {
		t.Errorf("got %+v, %v", genesis, err)
	}
	for content, want := range map[string]string{
		"{\n\"config\":{,": "line 2",
		jsonRow:            "not a valid genesis",
		strings.Replace(jsonGenesis, `"config"`, `"other"`, 1):                        `no "config"`,
		strings.Replace(jsonGenesis, `"chainId":5`, ``, 1):                            `no "chainId"`,
		strings.Replace(jsonGenesis, `"chainId":5`, `"chainId":5,"londonBlock":0`, 1): "fork ordering",
	} {
		_, err := network.ReadGenesis(filepath.Join(filetest.Folder(t, map[string]string{"g": content}), "g"))
		wantError(t, err, want)
	}
	for _, name := range []string{"sepolia", "hoodi"} {
		if found, _ := network.NameOf(must(network.Genesis(name)).ToBlock().Hash()); found != name {
			t.Errorf("the genesis of %s is taken for that of %q", name, found)
		}
	}
	_, err = network.Genesis("ropsten")
	wantError(t, err, "mainnet, sepolia, hoodi")
}
