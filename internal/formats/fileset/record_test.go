package input

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/shallownode/shallownode/internal/formats/fileset/inputtest"
)

// transfers reads a file of transactions as "block from to;" each.
func transfers(t *testing.T, content string) (got string, err error) {
	err = readAll(t, content, func(r *Record) error {
		block, err := r.Get(BlockNumber).Number()
		if err != nil {
			return err
		}
		from, err := r.Get(From).Address()
		got += fmt.Sprintf("%d %#x %s;", block, from[:], r.Get(To).Text())
		return err
	})
	return got, err
}

func TestUntidyTextReadsLikeClean(t *testing.T) {
	encode := func(e encoding.Encoding) func(string) string {
		return func(s string) string { return must(e.NewEncoder().String(s)) }
	}
	savings := map[string]func(string) string{
		"as is":              func(s string) string { return s },
		"CRLF":               strings.NewReplacer("\n", "\r\n").Replace,
		"CR":                 strings.NewReplacer("\n", "\r").Replace,
		"no last line end":   strings.TrimSpace,
		"BOM":                encode(unicode.UTF8BOM),
		"UTF-16LE":           encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":           encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16LE, unmarked": encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-32LE":           encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"gzip in two parts":  func(s string) string { return inputtest.Gzipped(s[:9]) + inputtest.Gzipped(s[9:]) },
	}
	long := "0x" + strings.Repeat("00", 300_000)
	contents := []string{
		header + row + row,
		"sep=;\nMy export\n\n" + strings.ReplaceAll(header+row+",,\n"+row, ",", "; "),
		strings.ReplaceAll(header+row+row, ",", "\t"),
		header + row + "\ufeffTo,Input,FROM,Block Number\n" + bob + "," + long + "," + alice + ",7.0,\n",
		jsonRow + "\n\ufeff" + `{"input":"` + long + `",` + jsonRow[1:],
		"[\n" + jsonRow + "," + jsonRow + "]",
		`{"status":"1","result":[` + jsonRow + "," + jsonRow + `],"message":"OK"}`,
	}
	want := strings.Repeat("7 "+alice+" "+bob+";", 2)
	for name, save := range savings {
		for i, content := range contents {
			if got, err := transfers(t, save(content)); got != want || err != nil {
				t.Errorf("content %d, %s: got %q, %v", i, name, got, err)
			}
		}
		_, err := transfers(t, save("Title\n"+header+row+"7,0x12,\n"))
		wantError(t, err, `f: line 4: "0x12" is not an address`)
		_, err = transfers(t, save("["+jsonRow+",{\n\"blockNumber\":7,\n\"from\":\"0x12\"\n}]"))
		wantError(t, err, `f: line 4: "0x12" is not an address`)
	}
}

func TestPlainTextAcrossReads(t *testing.T) {
	text := &plainText{r: bufio.NewReader(iotest.OneByteReader(strings.NewReader("\ufeffa\r\n\r\rb\ufeff\uff21\xef")))}
	if got := string(must(io.ReadAll(text))); got != "a\n\n\nb\uff21\xef" {
		t.Errorf("got %q", got)
	}
}

func TestNumbers(t *testing.T) {
	for text, want := range map[string]uint64{
		"17": 17, " 017 ": 17, "0x11": 17, "17.0": 17, "17,00": 17, "1,000,017": 1000017, "1.000.000": 1000000, "1 000 017": 1000017,
	} {
		if got, err := cell([]byte(text)).Number(); got != want || err != nil {
			t.Errorf("%q: got %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "-1", "17.5", "17.000", "1.7E+07", "1,00,017", "0x", "18446744073709551616"} {
		if got, err := cell([]byte(text)).Number(); err == nil {
			t.Errorf("%q was read as %d", text, got)
		}
	}
}

func TestWords(t *testing.T) {
	for _, text := range []string{"0x11a", "0X011A", "282", strings.Repeat("0", 61) + "11a"} {
		if got, err := cell([]byte(text)).Word(); got != common.HexToHash("0x011a") || err != nil {
			t.Errorf("%q: got %s, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "11a", "0xg", "0x1" + strings.Repeat("0", 64)} {
		if got, err := cell([]byte(text)).Word(); err == nil {
			t.Errorf("%q was read as %s", text, got)
		}
	}
}

func TestEra1BlockIsItsUsualRLP(t *testing.T) {
	var got []string
	era1 := era1Start + era1Rest + era1End
	err := readAll(t, era1+era1, func(r *Record) error {
		got = append(got, string(r.RLP))
		return nil
	})
	if err != nil || len(got) != 2 || got[0] != rlpBlock || got[1] != rlpBlock {
		t.Errorf("got %x, %v", got, err)
	}
}

// The last file before the merge is not full. The public one, which blockfile's tests read, is.
func TestAccumulatorOfAnyLength(t *testing.T) {
	record := hashPair(new(types.Header).Hash(), common.Hash{})
	for _, blocks := range []int{0, 1, 2, 5, 4097, era1MaxBlocks} {
		if got := accumulate(slices.Repeat([]common.Hash{record}, blocks)); string(got[:]) != plainAccumulator(blocks) {
			t.Errorf("the accumulator of %d blocks is %s", blocks, got)
		}
	}
}
