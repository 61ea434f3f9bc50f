package input

import (
	"bytes"
	"context"
	"errors"
	"io"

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
	if firstLine, _, _ := bytes.Cut(start, []byte("\n")); bytes.Count(firstLine, []byte(",")) >= 2 {
		return errUnknownRows
	}
	return errUnknown
}

// sniffJSON judges a text by its first record that tells anything. After a
// block it looks at one more, because a batch reply may bring the witness.
func (f *File) sniffJSON(text io.Reader) error {
	f.Content, f.Encoding = Empty, JSON
	walker := newJSONWalker(text, MaxRecord, f.judge)
	if err := walker.walk(); err != nil && !errors.Is(err, ErrStop) {
		torn := &walker.record
		_ = f.judge(torn) // there is nothing left to stop
		if f.Content != Empty && f.Content != Unrelated {
			return nil // the reader reports the damage
		}
		if !errors.Is(err, errNoRecord) && (walker.inReply || torn.Has(ethereumNames)) {
			return err
		}
		return errUnknownJSON
	}
	if f.Content == Unrelated {
		return errUnknownJSON
	}
	return nil
}

// judge takes one more record into account, and stops once the file's content
// is certain.
func (f *File) judge(r *Record) error {
	switch found := r.Content(); {
	case f.Content == Blocks:
		if found == Witnesses {
			f.Content = found
		}
	case r.IsOtherEntity():
		f.Content = Unrelated
		return nil
	case found == Empty:
		return nil
	default:
		if f.Content = found; r.RLP != nil {
			f.Encoding = JSONHex
		}
		if found == Blocks {
			return nil
		}
	}
	return ErrStop
}
