package fileset

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/golang/snappy"

	"github.com/shallownode/shallownode/internal/formats/filetest"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/schema"
)

const (
	alice = "0x00000000000000000000000000000000000a11ce"
	bob   = "0x0000000000000000000000000000000000000b0b"

	header      = "block_number,from_address,to_address\n"
	row         = "7," + alice + "," + bob + "\n"
	jsonRow     = `{"block_number":7,"from_address":"` + alice + `","to_address":"` + bob + `"}` + "\n"
	jsonWitness = `{"keys":["0x01"],"state":["0xc0"],"codes":[],"headers":[]}`
	jsonBlock   = `{"number":"0x1","parentHash":"0x00","transactions":[]}`
	jsonGenesis = `{"config":{"chainId":5},"difficulty":"0x0","gasLimit":"0x1000","alloc":{},"shallow":{"cache":3}}`
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var (
	rlpHeader      = string(must(rlp.EncodeToBytes(new(types.Header))))
	rlpBlock       = string(must(rlp.EncodeToBytes(types.NewBlockWithHeader(new(types.Header)))))
	rlpWitness     = string(must(rlp.EncodeToBytes(&stateless.ExtWitness{Headers: []*types.Header{{}}})))
	statelessStart = "\x15\x01\x10" + strings.Repeat("\x00", 15) + "\x2c\x00\x00\x00"
	rlpAccessList  = "\xdb\xda\x94" + strings.Repeat("a", 20) + "\xc0\xc0\xc0\xc0\xc0"
)

// withFile gathers a folder with one file, "f".
func withFile(t testing.TB, content string, use func(*File) error) error {
	t.Helper()
	set, err := Gather(t.Context(), []string{filetest.Folder(t, map[string]string{"f": content})}, nil)
	if err != nil {
		return err
	}
	defer set.Close()
	return use(set.Files[0])
}

// readAll visits all the records of such a file, and reads a table to its end.
func readAll(t testing.TB, content string, visit func(*record.Record) error) error {
	t.Helper()
	return withFile(t, content, func(f *File) error { return read(t, f, visit) })
}

func read(t testing.TB, f *File, visit func(*record.Record) error) error {
	if f.IsTabular() {
		return f.EachRow(t.Context(), ignoreRow)
	}
	return f.Each(t.Context(), visit)
}

func ignore(*record.Record) error { return nil }
func ignoreRow(*schema.Row) error { return nil }

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %.300v, want one with %q", err, part)
	}
}

func era1Entry(kind uint16, data string) string {
	head := binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint16(nil, kind), uint32(len(data)))
	return string(head) + "\x00\x00" + data
}

func snappyFramed(data string) string {
	var packed bytes.Buffer
	w := snappy.NewBufferedWriter(&packed)
	must(w.Write([]byte(data)))
	w.Close()
	return packed.String()
}

// The parts of an era1 file that holds rlpBlock.
var (
	era1Start = era1Entry(era1Version, "") + era1Entry(era1Header, snappyFramed(rlpHeader))
	era1Tuple = era1Entry(era1Body, snappyFramed("\xc2\xc0\xc0")) + era1Entry(0x05, snappyFramed("\xc0")) +
		era1Entry(era1Difficulty, strings.Repeat("\x00", 32))
	era1Rest = era1Tuple + era1Entry(era1Accumulator, filetest.Accumulator(1))
	era1End  = era1Entry(era1Index, strings.Repeat("\x00", 16)+"\x01\x00\x00\x00\x00\x00\x00\x00")
)

// The types of era1's entries, and its sizes.
const (
	era1Version, era1Header, era1Body          = 0x3265, 0x03, 0x04
	era1Difficulty, era1Accumulator, era1Index = 0x06, 0x07, 0x3266
	era1EntryHead, era1MaxBlocks               = 8, 8192
)
