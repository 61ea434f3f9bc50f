package fileset

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/rlp"
	"github.com/parquet-go/parquet-go"

	"github.com/shallownode/shallownode/internal/formats/era1"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/schema"
	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/formats/table"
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
		"CSV":         table.EachCSV(after(header+"7,", '0'), table.CSVHeader{Separator: ','}, nil, ignoreRow),
		"JSON string": record.NewJSONWalker(after(`{"input":"`, '0'), stream.MaxRecord, ignore).Walk(),
		"JSON space":  record.NewJSONWalker(after(jsonRow, ' '), stream.MaxRecord, ignore).Walk(),
		"RLP":         record.EachRLP(after("\xfb\xff\xff\xff\xff", 0), stream.MaxRecord, ignore),
		"era1":        era1.Each(bufio.NewReader(after(era1Start+"\x04\x00\xff\xff\xff\xff\x00\x00", 0)), ignore),
		"snappy":      readAll(t, era1Start+era1Entry(era1Body, snappyFramed(strings.Repeat("0", stream.MaxRecord+1))), ignore),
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
	count := func(*record.Record) error { rows++; return nil }
	if err := record.NewJSONWalker(strings.NewReader(`{"result":[`+strings.Repeat(jsonRow+",", 99)+jsonRow+"]}"), 200, count).Walk(); err != nil || rows != 100 {
		t.Errorf("%d rows, %v", rows, err)
	}
}

func TestTooManyValuesAreRefused(t *testing.T) {
	_, inArray := must(record.ParseObject([]byte(`{"a":[` + strings.Repeat("0,", record.MaxValues) + "0]}"))).Members[0].Value.Elements()
	for name, err := range map[string]error{
		"array":  inArray,
		"object": readAll(t, jsonRow+"{"+strings.Repeat(`"":0,`, record.MaxValues/2)+`"":0}`, ignore),
		"RLP":    readAll(t, rlpAccessList+string(must(rlp.EncodeToBytes(make([]uint, record.MaxValues)))), ignore),
	} {
		if !errors.Is(err, record.ErrTooManyValues) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if err := record.NewJSONWalker(endless('['), stream.MaxRecord, ignore).Walk(); !errors.Is(err, record.ErrMalformed) {
		t.Errorf("nesting: %v", err)
	}
}

func TestParquetClaimsAreChecked(t *testing.T) {
	type transfer struct {
		Block    int64 `parquet:"block"`
		From, To string
	}
	var file bytes.Buffer
	if err := parquet.Write(&file, []transfer{{7, alice, bob}}, parquet.DataPageVersion(1)); err != nil {
		t.Fatal(err)
	}
	good := file.String()
	if err := readAll(t, good, ignore); err != nil {
		t.Fatal(err)
	}
	const huge = "\xfe\xff\xff\xff\x07" // as a varint
	// The first page's header starts with its type, unpacked size and packed
	// size, and each of those takes two bytes.
	for want, content := range map[string]string{
		"bytes of metadata":     good[:len(good)-8] + "\xff\xff\xff\xffPAR1",
		"damaged Parquet file":  "PAR1\x29\xfc" + huge + "\x07\x00\x00\x00PAR1", // a list of schema elements
		"the limit is 256 MiB":  good[:7] + huge + good[8:],
		"the file is cut short": good[:9] + huge + good[10:],
	} {
		wantError(t, readAll(t, content, ignore), want)
	}
}

// Parquet cannot be judged by its start, which is all that a long pipe shows at first.
func TestLongParquetThroughPipe(t *testing.T) {
	type transfer struct {
		Block           int64
		From, To, Input string
	}
	var file bytes.Buffer
	rows := slices.Repeat([]transfer{{7, alice, bob, strings.Repeat("0", pipeStart/32)}}, 40)
	if err := parquet.Write(&file, rows, parquet.SkipPageBounds("Input")); err != nil || file.Len() <= pipeStart {
		t.Fatalf("wrote %d bytes, with error %v", file.Len(), err)
	}
	set := must(Gather(t.Context(), []string{"-"}, &file))
	defer set.Close()
	read := 0
	if err := set.Files[0].EachRow(t.Context(), func(*schema.Row) error { read++; return nil }); err != nil || read != len(rows) {
		t.Errorf("%d rows, %v", read, err)
	}
}
