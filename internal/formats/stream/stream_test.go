package stream

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/shallownode/shallownode/internal/formats/filetest"
)

// FuzzText checks that where reads happen to end makes no difference.
func FuzzText(f *testing.F) {
	f.Add("\ufeffa\r\n\r0x\xef\xbb")
	f.Fuzz(func(t *testing.T, text string) {
		whole := must(io.ReadAll(&plainText{r: bufio.NewReader(strings.NewReader(text))}))
		pieces := must(io.ReadAll(&plainText{r: bufio.NewReader(iotest.OneByteReader(strings.NewReader(text)))}))
		if !bytes.Equal(whole, pieces) || bytes.IndexByte(whole, '\r') >= 0 {
			t.Errorf("whole %q, in pieces %q", whole, pieces)
		}
	})
}

func TestPlainTextAcrossReads(t *testing.T) {
	text := &plainText{r: bufio.NewReader(iotest.OneByteReader(strings.NewReader("\ufeffa\r\n\r\rb\ufeff\uff21\xef")))}
	if got := string(must(io.ReadAll(text))); got != "a\n\n\nb\uff21\xef" {
		t.Errorf("got %q", got)
	}
}

func TestGzipBombIsRefused(t *testing.T) {
	bomb := strings.Repeat(filetest.Gzipped(strings.Repeat("0", 16<<20)), 1000)
	in := must((&Source{Name: filetest.Folder(t, map[string]string{"f": bomb}) + "/f"}).Open(t.Context()))
	defer in.Close()
	if n, err := io.Copy(io.Discard, in); !errors.Is(err, errExpansion) || n > 2*FreeExpansion {
		t.Errorf("read %d bytes, with error %v", n, err)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
