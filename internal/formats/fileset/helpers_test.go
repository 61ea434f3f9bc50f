package input

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/golang/snappy"

	"github.com/shallownode/shallownode/internal/formats/fileset/inputtest"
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
	rlpHeader     = string(must(rlp.EncodeToBytes(new(types.Header))))
	rlpBlock      = string(must(rlp.EncodeToBytes(types.NewBlockWithHeader(new(types.Header)))))
	rlpAccessList = "\xdb\xda\x94" + strings.Repeat("a", 20) + "\xc0\xc0\xc0\xc0\xc0"
)

// readAll gathers a folder with one file, "f", and visits all its records.
func readAll(t testing.TB, content string, visit func(*Record) error) error {
	t.Helper()
	set, err := Gather(context.Background(), []string{inputtest.Folder(t, map[string]string{"f": content})}, nil)
	if err != nil {
		return err
	}
	defer set.Close()
	return set.Files[0].Each(context.Background(), visit)
}

func ignore(*Record) error { return nil }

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
	era1Rest = era1Tuple + era1Entry(era1Accumulator, plainAccumulator(1))
	era1End  = era1Entry(era1Index, strings.Repeat("\x00", 16)+"\x01\x00\x00\x00\x00\x00\x00\x00")
)

// plainAccumulator follows SSZ to the letter, for so many copies of rlpBlock
// with a total difficulty of 0.
func plainAccumulator(blocks int) string {
	zero := strings.Repeat("\x00", 32)
	hash := func(text string) string {
		sum := sha256.Sum256([]byte(text))
		return string(sum[:])
	}
	var root func(first, leaves int) string
	root = func(first, leaves int) string {
		switch {
		case leaves > 1:
			return hash(root(first, leaves/2) + root(first+leaves/2, leaves/2))
		case first < blocks:
			return hash(string(new(types.Header).Hash().Bytes()) + zero)
		}
		return zero
	}
	return hash(root(0, 8192) + string(binary.LittleEndian.AppendUint64(nil, uint64(blocks))) + zero[8:])
}
