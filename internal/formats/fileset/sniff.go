package input

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/parquet-go/parquet-go"
)

// unrelatedError says why a file is none of the known formats. Any other error
// from sniffing means a damaged file.
type unrelatedError string

func (e unrelatedError) Error() string { return string(e) }

const (
	errUnknown     unrelatedError = "not a known format"
	errEmpty       unrelatedError = "the file is empty"
	errArchive     unrelatedError = "an archive other than gzip; unpack it first"
	errUnknownJSON unrelatedError = "JSON, but not blocks, witnesses, access lists, prestates, transactions or accesses"
	errUnknownRows unrelatedError = "not a known format: a table needs a header with a block number, from and to, or with block_number, op and account"
)

// archiveMagics start zip, zstd, xz and bzip2 files.
var archiveMagics = []string{"PK\x03\x04", "\x28\xb5\x2f\xfd", "\xfd7zXZ", "BZh9"}

// ethereumNames tell a damaged export from a file that only starts like JSON.
var ethereumNames = Field{
	"jsonrpc", "hash", "txhash", "transactionhash", "parenthash", "blockhash", "blocknumber", "number", "difficulty",
	"basefeepergas", "nonce", "address", "account", "from", "fromaddress", "accesslist", "state", "codes", "keys", "headers", "pre", "post",
}

// sniff sets the file's Content and Encoding.
func (f *File) sniff(ctx context.Context) error {
	defer f.read.Store(0)
	in, err := f.open(ctx)
	if err != nil {
		return err
	}
	defer in.Close()
	head, err := in.Peek(bufferSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	for _, magic := range archiveMagics {
		if bytes.HasPrefix(head, []byte(magic)) {
			return errArchive
		}
	}
	switch {
	case bytes.HasPrefix(head, era1Magic):
		f.Encoding, f.Content = Era1, Blocks
	case bytes.HasPrefix(head, parquetMagic):
		f.Encoding = Parquet
		return f.withParquet(ctx, func(_ *parquet.File, row *Record, _ []*parquet.Column) error {
			if f.Content = row.Content(); f.Content != Transactions && f.Content != Accesses {
				return errUnknownRows
			}
			return nil
		})
	case rlpContent(head) != Unrelated:
		f.Encoding, f.Content = RLP, rlpContent(head)
	default:
		return f.sniffText(in.text())
	}
	return nil
}

func (f *File) sniffText(text io.Reader) error {
	head, err := io.ReadAll(io.LimitReader(text, bufferSize))
	if err != nil {
		return err
	}
	start := bytes.TrimSpace(head)
	if len(start) == 0 {
		return errEmpty
	}
	if start[0] != '{' {
		if f.header, f.Content = sniffCSV(head); f.Content != Unrelated {
			f.Encoding = CSV
			return nil
		}
	}
	if start[0] == '{' || start[0] == '[' || bytes.HasPrefix(start, []byte(`"0x`)) {
		// A witness is one record of megabytes, and shows in its first few bytes.
		if err := f.sniffJSON(bytes.NewReader(head)); err == nil && f.Content == Witnesses {
			return nil
		}
		return f.sniffJSON(io.MultiReader(bytes.NewReader(head), text))
	}
	decoded, _ := io.ReadAll(newHexReader(bytes.NewReader(head))) // damage further on is for the reader to report
	if f.Encoding, f.Content = Hex, rlpContent(decoded); f.Content != Unrelated {
		return nil
	}
	firstLine, rest, _ := bytes.Cut(start, []byte("\n"))
	switch {
	case bytes.HasPrefix(rest, []byte("{")) && f.sniffJSON(bytes.NewReader(rest)) == nil && f.Content != Empty:
		return at(0, fmt.Errorf("not JSON, though %s in JSON follow", f.Content))
	case headlessRow.Match(firstLine):
		return at(0, errors.New("this looks like a transaction, but the table has no header"))
	case bytes.Count(firstLine, []byte(",")) >= 2:
		return errUnknownRows
	}
	return errUnknown
}

// headlessRow matches a row that starts with a hash and has an address, as in
// the later pieces of an export that was split.
var headlessRow = regexp.MustCompile(`^"?0x[[:xdigit:]]{64}"?[,;\t].*\b0x[[:xdigit:]]{40}\b`)

// sniffJSON judges a text by its first record that tells anything.
func (f *File) sniffJSON(text io.Reader) error {
	f.Content, f.Encoding = Empty, JSON
	judge := jsonJudge{file: f}
	walker := newJSONWalker(text, MaxRecord, judge.record)
	err := walker.walk()
	if errors.Is(err, ErrStop) {
		err = nil
	}
	torn := &walker.record
	if err != nil {
		_ = judge.record(torn) // there is nothing left to stop
	}
	switch {
	case f.Content != Empty && f.Content != Unrelated:
		return nil // the reader reports any damage
	case err == nil && f.Content == Empty:
		return nil
	case err == nil, errors.Is(err, errNoRecord):
		return errUnknownJSON
	case walker.inReply || torn.Has(ethereumNames):
		return err
	case errors.Is(err, errMalformed), errors.Is(err, errTooManyValues), walker.limiter.exceeded:
		return errUnknownJSON
	}
	return err // unreadable or cut short, so there is no telling what it was
}

// jsonJudge sets a file's content from its first records.
type jsonJudge struct {
	file    *File
	unknown int
}

// record takes one more record into account, and stops once the content is certain.
func (j *jsonJudge) record(r *Record) error {
	const patience = 8 // a damaged first record must not hide the others
	f, found := j.file, r.Content()
	switch {
	case f.Content == Blocks: // a batch reply may bring the witness next
		if found == Witnesses {
			f.Content = found
		}
		return ErrStop
	case found == Empty:
		return nil
	case r.IsOtherEntity():
		f.Content = Unrelated
		return nil
	case found == Unrelated:
		j.unknown++
	case r.RLP != nil:
		f.Encoding = JSONHex
	}
	if f.Content = found; found == Blocks || found == Unrelated && j.unknown < patience {
		return nil
	}
	return ErrStop
}
