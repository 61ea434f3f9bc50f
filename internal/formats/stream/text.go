package stream

import (
	"bufio"
	"bytes"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var byteOrderMark = []byte("\xef\xbb\xbf")

// Text returns the stream as UTF-8, with no byte-order marks and with every
// line end a line feed. Text in a legacy code page passes unchanged: all that
// is read from it is ASCII.
func (s *Stream) Text() io.Reader {
	var r io.Reader = s.Reader
	start, _ := s.Peek(4)
	if wide := wideEncoding(start); wide != nil {
		r = wide.NewDecoder().Reader(r)
	}
	return &plainText{r: bufio.NewReaderSize(r, BufferSize)}
}

// wideEncoding recognises UTF-16 and UTF-32 by the byte-order mark, or UTF-16
// by the zero bytes of ASCII characters.
func wideEncoding(start []byte) encoding.Encoding {
	if len(start) < 4 {
		return nil
	}
	switch string(start) {
	case "\xff\xfe\x00\x00", "\x00\x00\xfe\xff":
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	}
	switch {
	case string(start[:2]) == "\xff\xfe", start[0] != 0 && start[1] == 0 && start[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case string(start[:2]) == "\xfe\xff", start[0] == 0 && start[1] != 0 && start[2] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// plainText turns CR and CRLF into LF and drops byte-order marks, which joined
// files have in the middle too.
type plainText struct {
	r       *bufio.Reader
	afterCR bool
}

func (t *plainText) Read(p []byte) (int, error) {
	n, err := t.r.Read(p)
	if !t.afterCR && bytes.IndexByte(p[:n], '\r') < 0 && bytes.IndexByte(p[:n], byteOrderMark[0]) < 0 {
		return n, err
	}
	kept := 0
	for i := 0; i < n; i++ {
		c := p[i]
		switch {
		case c == '\n' && t.afterCR:
		case c == '\r':
			p[kept] = '\n'
			kept++
		case c == byteOrderMark[0] && t.skipMark(p[i:n]):
			i += len(byteOrderMark) - 1
		default:
			p[kept] = c
			kept++
		}
		t.afterCR = c == '\r'
	}
	return kept, err
}

// skipMark reports whether a byte-order mark starts at rest, the end of what
// was read, and consumes any part of the mark that is still unread.
func (t *plainText) skipMark(rest []byte) bool {
	if len(rest) >= len(byteOrderMark) {
		return bytes.HasPrefix(rest, byteOrderMark)
	}
	unread, _ := t.r.Peek(len(byteOrderMark) - len(rest))
	if !bytes.HasPrefix(byteOrderMark, rest) || !bytes.Equal(unread, byteOrderMark[len(rest):]) {
		return false
	}
	_, err := t.r.Discard(len(unread))
	return err == nil
}

// CountLines returns the number of the line on which text ends or fails.
func CountLines(text io.Reader) int {
	line, buf := 1, make([]byte, BufferSize)
	for {
		n, err := text.Read(buf)
		line += bytes.Count(buf[:n], []byte{'\n'})
		if err != nil {
			return line
		}
	}
}
