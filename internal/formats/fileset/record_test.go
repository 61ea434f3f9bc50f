package fileset

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/shallownode/shallownode/internal/formats/filetest"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/schema"
)

// transfers reads a file of transactions as "block from to;" each.
func transfers(t *testing.T, content string) (got string, err error) {
	visit := func(row *schema.Row) error {
		block, err := row.Cells[schema.Block].Number()
		if err != nil {
			return err
		}
		from, err := row.Cells[schema.From].Address()
		got += fmt.Sprintf("%d %#x %s;", block, from[:], row.Cells[schema.To].Text())
		return err
	}
	err = withFile(t, content, func(f *File) error {
		if f.IsTabular() {
			return f.EachRow(t.Context(), visit)
		}
		var rows schema.Matcher
		return f.Each(t.Context(), func(r *record.Record) error { return visit(rows.Record(r)) })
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
		"gzip in two parts":  func(s string) string { return filetest.Gzipped(s[:9]) + filetest.Gzipped(s[9:]) },
	}
	long := "0x" + strings.Repeat("00", 300_000)
	contents := []string{
		header + row + row,
		"sep=;\nMy export\n\n" + strings.ReplaceAll(header+row+",,\n"+row, ",", "; "),
		"Address:," + alice + "\n" + header + row + row,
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

func TestEra1BlockIsItsUsualRLP(t *testing.T) {
	var got []string
	file := era1Start + era1Rest + era1End
	err := readAll(t, file+file, func(r *record.Record) error {
		got = append(got, string(r.RLP))
		return nil
	})
	if err != nil || len(got) != 2 || got[0] != rlpBlock || got[1] != rlpBlock {
		t.Errorf("got %x, %v", got, err)
	}
}
