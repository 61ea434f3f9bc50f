package record

import (
	"bytes"
	"encoding/hex"
	"io"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
)

func TestNumbers(t *testing.T) {
	for text, want := range map[string]uint64{
		"17": 17, " 017 ": 17, "0x11": 17, "17.0": 17, "17,00": 17, "1,000,017": 1000017, "1.000.000": 1000000, "1 000 017": 1000017,
		"2e+07": 20_000_000, "2.0000001E7": 20_000_001, "2.0000001E+07": 20_000_001, "2.000000100000000000e+07": 20_000_001, "17.000000": 17,
	} {
		if got, err := Cell([]byte(text)).Number(); got != want || err != nil {
			t.Errorf("%q: got %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "-1", "17.5", "17.000", "1.7E+07", "2.00e+07", "2.000000e+07", "1.25e1", "1e+30", "1,00,017", "0x", "18446744073709551616"} {
		if got, err := Cell([]byte(text)).Number(); err == nil {
			t.Errorf("%q was read as %d", text, got)
		}
	}
}

func TestWordsForNothing(t *testing.T) {
	for text, want := range map[string]bool{
		"": true, " ": true, "NA": true, "<NA>": true, "NULL": true, "<nil>": true, `\N`: true, "None": true, "NaN": true, "#N/A": true, "(null)": true,
		"0": false, "0x": false, "nothing yet": false, "#REF!": false,
	} {
		if Cell([]byte(text)).Empty() != want {
			t.Errorf("%q: empty is not %v", text, want)
		}
	}
}

func TestWords(t *testing.T) {
	for _, text := range []string{"0x11a", "0X011A", "282", strings.Repeat("0", 61) + "11a"} {
		if got, err := Cell([]byte(text)).Word(); got != common.HexToHash("0x011a") || err != nil {
			t.Errorf("%q: got %s, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "11a", "0xg", "0x1" + strings.Repeat("0", 64)} {
		if got, err := Cell([]byte(text)).Word(); err == nil {
			t.Errorf("%q was read as %s", text, got)
		}
	}
}

func FuzzHex(f *testing.F) {
	f.Add("c0ffee")
	f.Fuzz(func(t *testing.T, text string) {
		if want, err := hex.DecodeString(text); err == nil {
			if got, err := io.ReadAll(NewHexReader(strings.NewReader(text))); err != nil || !bytes.Equal(got, want) {
				t.Errorf("as hex: %x, %v", got, err)
			}
		}
	})
}
