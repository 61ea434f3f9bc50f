package fileset

import (
	"bufio"
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/formats/era1"
	"github.com/shallownode/shallownode/internal/formats/filetest"
	"github.com/shallownode/shallownode/internal/formats/record"
)

// FuzzFile runs sniffing and every container's parser. An error must name the file.
func FuzzFile(f *testing.F) {
	for _, sample := range samples {
		f.Add([]byte(sample.content))
	}
	f.Add([]byte(filetest.Gzipped(jsonRow)))
	f.Add([]byte(filetest.Tar(map[string]string{"a/b": jsonRow, ".c/d": ""})))
	f.Add([]byte(filetest.Zstd(filetest.Tar(map[string]string{"a": rlpBlock}))))
	f.Fuzz(func(t *testing.T, content []byte) {
		set, err := Gather(t.Context(), []string{"-"}, bytes.NewReader(content))
		if err == nil {
			defer set.Close()
			err = read(t, set.Files[0], func(r *record.Record) error {
				if len(r.Members) > 0 && r.JSON() != nil && !json.Valid(r.JSON()) {
					t.Errorf("a record is not valid JSON: %q", r.JSON())
				}
				return nil
			})
		}
		if err != nil && !strings.HasPrefix(err.Error(), "standard input") && !strings.HasPrefix(err.Error(), "found no") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}

func FuzzEra1(f *testing.F) {
	f.Add([]byte(era1Start + era1Rest + era1End))
	f.Fuzz(func(t *testing.T, content []byte) {
		_ = era1.Each(bufio.NewReader(bytes.NewReader(content)), func(r *record.Record) error {
			if _, rest, err := rlp.SplitList(r.RLP); err != nil || len(rest) > 0 {
				t.Errorf("a block is not one RLP list: %x", r.RLP)
			}
			return nil
		})
	})
}
