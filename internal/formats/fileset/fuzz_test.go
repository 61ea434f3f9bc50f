package input

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"encoding/json"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/formats/fileset/inputtest"
)

// FuzzFile runs sniffing and every container's parser. An error must name the file.
func FuzzFile(f *testing.F) {
	for _, sample := range samples {
		f.Add([]byte(sample.content))
	}
	f.Add([]byte(inputtest.Gzipped(jsonRow)))
	f.Fuzz(func(t *testing.T, content []byte) {
		set, err := Gather(t.Context(), []string{"-"}, bytes.NewReader(content))
		if err == nil {
			defer set.Close()
			err = set.Files[0].Each(t.Context(), func(r *Record) error {
				if len(r.Members) > 0 && r.JSON() != nil && !json.Valid(r.JSON()) {
					t.Errorf("a record is not valid JSON: %q", r.JSON())
				}
				return nil
			})
		}
		if err != nil && !strings.HasPrefix(err.Error(), "standard input: ") && !strings.HasPrefix(err.Error(), "found no") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}

func FuzzEra1(f *testing.F) {
	f.Add([]byte(era1Start + era1Rest + era1End))
	f.Fuzz(func(t *testing.T, content []byte) {
		_ = eachEra1(bufio.NewReader(bytes.NewReader(content)), func(r *Record) error {
			if _, rest, err := rlp.SplitList(r.RLP); err != nil || len(rest) > 0 {
				t.Errorf("a block is not one RLP list: %x", r.RLP)
			}
			return nil
		})
	})
}

// FuzzText checks that where reads happen to end makes no difference.
func FuzzText(f *testing.F) {
	f.Add("\ufeffa\r\n\r0x\xef\xbb")
	f.Fuzz(func(t *testing.T, text string) {
		whole := must(io.ReadAll(&plainText{r: bufio.NewReader(strings.NewReader(text))}))
		pieces := must(io.ReadAll(&plainText{r: bufio.NewReader(iotest.OneByteReader(strings.NewReader(text)))}))
		if !bytes.Equal(whole, pieces) || bytes.IndexByte(whole, '\r') >= 0 {
			t.Errorf("whole %q, in pieces %q", whole, pieces)
		}
		if want, err := hex.DecodeString(text); err == nil {
			if got, err := io.ReadAll(newHexReader(strings.NewReader(text))); err != nil || !bytes.Equal(got, want) {
				t.Errorf("as hex: %x, %v", got, err)
			}
		}
	})
}
