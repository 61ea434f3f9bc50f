package fileset

import (
	"bytes"
	"context"
	"errors"
	"io"
	"regexp"
	"slices"

	"github.com/shallownode/shallownode/internal/formats/era1"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/schema"
	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/formats/table"
)

// sniff sets the file's Content and Encoding. It returns an unreadError for a
// file of no format that is read.
func (f *File) sniff(ctx context.Context) error {
	defer f.Consumed.Store(0)
	in, err := f.Open(ctx)
	if err != nil {
		return err
	}
	defer in.Close()
	head, err := in.Peek(stream.BufferSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	switch unread := knownUnread(head); {
	case bytes.HasPrefix(head, era1.Magic):
		f.Encoding, f.Content = Era1, record.Blocks
		return nil
	case bytes.HasPrefix(head, table.ParquetMagic):
		return f.sniffParquet(ctx)
	case isTar(head):
		f.Encoding = Tar
		return unreadError{reason: errArchive.reason, like: judgeUnknown(errArchive, f.Name, head).like}
	case isStateless(head):
		f.Encoding, f.Content = SSZ, record.StatelessInputs
		return nil
	case unread != nil:
		err = unread
	case record.RLPContent(head) != record.Unrelated:
		f.Encoding, f.Content = RLP, record.RLPContent(head)
		return nil
	default:
		head = bytes.Clone(head) // which the reading overwrites
		err = f.sniffText(in.Text())
	}
	if unknown, isSound := errors.AsType[unreadError](err); isSound && !unknown.isKnownTable {
		return judgeUnknown(unknown, f.Name, head)
	}
	return err
}

func isStateless(head []byte) bool {
	_, _, ok := record.StatelessStart(head)
	return ok
}

func (f *File) sniffParquet(ctx context.Context) error {
	layout, first, err := table.SniffParquet(ctx, &f.Source, f.columns)
	switch {
	case errors.Is(err, table.ErrEncrypted):
		return errEncrypted
	case err != nil:
		return err
	}
	return f.takeTable(Parquet, layout, first)
}

func (f *File) takeTable(encoding Encoding, layout *schema.Layout, first []record.Value) error {
	if !layout.IsRead() {
		return unreadTable(layout, first)
	}
	if err := layout.CheckHeader(); err != nil {
		return unreadError{reason: err.Error(), like: likeAccesses}
	}
	f.Encoding, f.Content, f.table = encoding, record.Rows, layout.Table.Name
	return nil
}

func (f *File) sniffText(text io.Reader) error {
	head, err := io.ReadAll(io.LimitReader(text, stream.BufferSize))
	if err != nil {
		return err
	}
	start := bytes.TrimSpace(head)
	if len(start) == 0 {
		return errEmpty
	}
	var csv *table.Start
	if start[0] != '{' {
		if csv = table.SniffCSV(head, f.columns); csv != nil && csv.Layout.IsRead() {
			f.header = csv.CSVHeader
			return stream.At(csv.Offset, f.takeTable(CSV, csv.Layout, nil))
		}
	}
	if start[0] == '{' || start[0] == '[' || bytes.HasPrefix(start, []byte(`"0x`)) && csv == nil {
		// A witness is one record of megabytes, and shows in its first few bytes.
		if err := f.sniffJSON(bytes.NewReader(head)); err == nil && f.Content.HasWitnesses() {
			return nil
		}
		return f.sniffJSON(io.MultiReader(bytes.NewReader(head), text))
	}
	decoded, _ := io.ReadAll(record.NewHexReader(bytes.NewReader(head))) // damage further on is for the reader to report
	if f.Encoding, f.Content = Hex, record.RLPContent(decoded); f.Content != record.Unrelated && (csv == nil || f.Content != record.Empty) {
		return nil
	}
	switch stray := strayLines.Find(start); {
	case isStateless(decoded):
		f.Encoding, f.Content = SSZHex, record.StatelessInputs
		return nil
	case isSSZList(decoded):
		return errSSZ
	case stray != nil && f.sniffJSON(bytes.NewReader(start[len(stray)-1:])) == nil && f.Content != record.Empty:
		unread := unreadError{reason: "line 1: not JSON, though it goes on as " + f.Format(), like: likeAccesses}
		if f.Content.HasWitnesses() {
			unread.like = likeWitness
		}
		return unread
	case csv == nil:
		return errUnknown
	case csv.Absent && csv.Layout.ResemblesAccesses(csv.First):
		return errHeadless
	}
	return unreadTable(csv.Layout, csv.First)
}

// strayLines matches a few lines before JSON, and its first bracket: a comment, the
// tail of a torn record, or a program's chatter. After a fence that is not the first
// line, JSON is an example in prose.
var strayLines = regexp.MustCompile("^.*\n(?:(?:[^`\n].*)?\n){0,20}?[\\[{]")

// ethereumNames tell a damaged export from a file that only starts like JSON.
var ethereumNames = record.Field{
	"jsonrpc", "hash", "txhash", "transactionhash", "parenthash", "blockhash", "blocknumber", "number", "difficulty",
	"basefeepergas", "nonce", "address", "account", "from", "fromaddress", "accesslist", "state", "codes", "keys", "headers", "pre", "post",
}

// sniffJSON judges a text by its first records that tell anything.
func (f *File) sniffJSON(text io.Reader) error {
	f.Content, f.Encoding, f.onlyAddresses = record.Empty, JSON, false
	judge := jsonJudge{file: f, rows: schema.Matcher{Columns: f.columns}, unread: errUnknownJSON}
	walker := record.NewJSONWalker(text, stream.MaxRecord, judge.record)
	err := walker.Walk()
	if errors.Is(err, record.ErrStop) {
		err = nil
	}
	torn := walker.Torn()
	if err != nil {
		_ = judge.record(torn) // there is nothing left to stop
	}
	switch {
	case f.Content != record.Empty && f.Content != record.Unrelated:
		return nil // the reader reports any damage
	case err == nil && f.Content == record.Empty:
		return nil
	case err == nil, errors.Is(err, record.ErrNoRecord):
		return judge.unread
	case errors.Is(err, record.ErrNode), walker.InReply(), torn.Has(ethereumNames):
		return err
	case errors.Is(err, record.ErrMalformed), errors.Is(err, record.ErrTooManyValues), walker.TooLarge():
		return judge.unread
	}
	return err // unreadable or cut short, so there is no telling what it was
}

// jsonJudge sets a file's content from its first records.
type jsonJudge struct {
	file            *File
	rows            schema.Matcher
	unread          unreadError // the verdict, if no record is known
	unknown, blocks int
}

// record takes one more record into account, and stops once the content is certain.
func (j *jsonJudge) record(r *record.Record) error {
	// A damaged first record must not hide the others, nor blocks their witnesses.
	const maxUnknown, maxBlocks = 8, 1024
	f, found := j.file, r.Content()
	switch {
	case f.Content.HasBareBlocks():
		if j.blocks++; found.HasWitnesses() {
			f.Content = found
		} else if j.blocks < maxBlocks {
			return nil
		}
		return record.ErrStop
	case found == record.Empty:
		return nil
	case r.IsBareAddress():
		f.Content, f.onlyAddresses = found, true
		return nil
	case found == record.Unrelated && r.Get(rethInput).IsObject():
		f.Content, j.unread = found, errRethInput
		return record.ErrStop
	case found == record.Unrelated:
		found = j.row(r)
	case r.RLP != nil:
		f.Encoding = JSONHex
	}
	if f.Content, f.onlyAddresses = found, false; found.HasBareBlocks() || found == record.Unrelated && j.unknown < maxUnknown {
		return nil
	}
	return record.ErrStop
}

// row judges a record that may be a row of a table.
func (j *jsonJudge) row(r *record.Record) record.Content {
	if schema.IsOtherEntity(&r.Object) {
		return record.Unrelated
	}
	row := j.rows.Record(r)
	if row.IsRead() {
		j.file.table = row.Table.Name
		return record.Rows
	}
	j.unknown++
	var cells, names []record.Value
	for _, member := range r.Members {
		cells, names = append(cells, member.Value), append(names, member.Name)
	}
	cells = append(cells, names...) // which may be addresses too
	switch unread := unreadTable(row.Layout, cells); {
	case j.unread.like != likeNothing:
	case !unread.isKnownTable && slices.ContainsFunc(cells, hasStorage):
		j.unread = unreadError{reason: "JSON with accounts and their storage, but not as a tracer or an access list has them", like: likeAccesses}
	case unread.isKnownTable || unread.like != likeNothing:
		j.unread = unread
	}
	return record.Unrelated
}

// hasStorage reports whether a tracer's output or an access list seems to be
// somewhere inside the value.
func hasStorage(value record.Value) bool {
	return !value.IsString() && bytes.Contains(value.Raw(), []byte(`"storage`)) && schema.HasAddress([]record.Value{value})
}
