package input

import (
	"bufio"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/rlp"
)

// endless repeats a byte.
type endless byte

func (e endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(e)
	}
	return len(p), nil
}

func TestEndlessRecordsAreRefused(t *testing.T) {
	after := func(start string, fill byte) io.Reader {
		return io.MultiReader(strings.NewReader(start), endless(fill))
	}
	for name, err := range map[string]error{
		"CSV":         eachCSV(after(header+"7,", '0'), csvHeader{separator: ','}, ignore),
		"JSON string": newJSONWalker(after(`{"input":"`, '0'), MaxRecord, ignore).walk(),
		"JSON space":  newJSONWalker(after(jsonRow, ' '), MaxRecord, ignore).walk(),
		"RLP":         eachRLP(after("\xfb\xff\xff\xff\xff", 0), ignore),
		"era1":        eachEra1(bufio.NewReader(after(era1Start+"\x04\x00\xff\xff\xff\xff\x00\x00", 0)), ignore),
		"snappy":      readAll(t, era1Start+era1Entry(era1Body, snappyFramed(strings.Repeat("0", MaxRecord+1))), ignore),
	} {
		if err == nil || !strings.Contains(err.Error(), "larger than the limit of 32 MiB") {
			t.Errorf("%s: %v", name, err)
		}
	}
	_, err := Gather(t.Context(), []string{"-"}, endless('y'))
	wantError(t, err, "standard input: not a known format")
}

func TestLimitIsPerRecord(t *testing.T) {
	rows := 0
	count := func(*Record) error { rows++; return nil }
	if err := newJSONWalker(strings.NewReader(`{"result":[`+strings.Repeat(jsonRow+",", 99)+jsonRow+"]}"), 200, count).walk(); err != nil || rows != 100 {
		t.Errorf("%d rows, %v", rows, err)
	}
}

func TestTooManyValuesAreRefused(t *testing.T) {
	_, inArray := Value{raw: []byte("[" + strings.Repeat("0,", maxValues) + "0]"), isJSON: true}.Elements()
	for name, err := range map[string]error{
		"array":  inArray,
		"object": readAll(t, jsonRow+"{"+strings.Repeat(`"":0,`, maxValues/2)+`"":0}`, ignore),
		"RLP":    readAll(t, rlpAccessList+string(must(rlp.EncodeToBytes(make([]uint, maxValues)))), ignore),
	} {
		if !errors.Is(err, errTooManyValues) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if err := newJSONWalker(endless('['), MaxRecord, ignore).walk(); !errors.Is(err, errMalformed) {
		t.Errorf("nesting: %v", err)
	}
}

func TestGzipBombIsRefused(t *testing.T) {
	bomb := strings.Repeat(gzipped(strings.Repeat("0", 16<<20)), 1000)
	in := must((&File{Name: folder(t, map[string]string{"f": bomb}) + "/f"}).open(t.Context()))
	defer in.Close()
	if n, err := io.Copy(io.Discard, in); !errors.Is(err, errExpansion) || n > 2*freeExpansion {
		t.Errorf("read %d bytes, with error %v", n, err)
	}
}
