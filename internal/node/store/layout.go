package store

import (
	"bytes"
	"encoding/binary"

	"github.com/golang/snappy"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// This file reads as much of LevelDB's formats as inspect needs. goleveldb does not
// export its reader of manifests. Its reader of tables unpacks every block, and
// allocates whatever length a footer gives, which no checksum covers.

// contents is what a manifest's records add up to.
type contents struct {
	journal  int64           // the first whose writes are in no table
	sequence uint64          // the number of the last write that is in a table
	tables   map[int64]int64 // sizes, by file number
}

// apply adds a record, and reports whether it is well formed.
func (c *contents) apply(record []byte) bool {
	in := fields{rest: record}
	for len(in.rest) > 0 {
		switch tag := in.number(); tag {
		case 1: // the comparer's name
			in.take(in.number())
		case 2:
			c.journal = int64(in.number())
		case 3, 9: // the next file's number; the previous journal's
			in.number()
		case 4:
			c.sequence = in.number()
		case 5: // where a level's next compaction begins
			in.number()
			in.take(in.number())
		case 6: // a table leaves a level. If it moves to another, tag 7 follows
			in.number()
			delete(c.tables, int64(in.number()))
		case 7: // a table joins a level: its number, size, first key and last key
			in.number()
			number := int64(in.number())
			c.tables[number] = int64(in.number())
			in.take(in.number())
			in.take(in.number())
		default:
			return false
		}
	}
	return !in.short
}

const (
	tableFooterBytes = 48
	tableMagic       = "\x57\xfb\x80\x8b\x24\x75\x47\xdb"
)

// soundTable reports whether every block of a table matches its checksum. The footer
// points to two blocks, whose entries point to the filter and to the data blocks.
func soundTable(table []byte) bool {
	if len(table) < tableFooterBytes || !bytes.HasSuffix(table, []byte(tableMagic)) {
		return false
	}
	footer := fields{rest: table[len(table)-tableFooterBytes:]}
	for range 2 {
		index, packed, ok := tableBlock(table, &footer)
		if ok && packed {
			var err error
			index, err = snappy.Decode(nil, index)
			ok = err == nil
		}
		if !ok || len(index) < 4 {
			return false
		}
		// After the entries come offsets into them, and the count of those.
		end := int64(len(index)) - 4 - 4*int64(binary.LittleEndian.Uint32(index[len(index)-4:]))
		for entries := (fields{rest: index[:max(end, 0)]}); len(entries.rest) > 0; {
			_, keyBytes, valueBytes := entries.number(), entries.number(), entries.number()
			entries.take(keyBytes)
			if _, _, ok := tableBlock(table, &fields{rest: entries.take(valueBytes)}); !ok {
				return false
			}
		}
	}
	return true
}

// tableBlock reads an offset and a length, and returns the block there if its checksum
// is right. Between the two lies a byte that says whether the block is compressed.
func tableBlock(table []byte, handle *fields) (block []byte, packed, ok bool) {
	in := fields{rest: table}
	in.take(handle.number())
	start := in.rest
	block, trailer := in.take(handle.number()), in.take(5)
	if handle.short || in.short {
		return nil, false, false
	}
	return block, trailer[0] != 0, util.NewCRC(start[:len(block)+1]).Value() == binary.LittleEndian.Uint32(trailer[1:])
}

// fields reads varints and bytes. Once it is short of some, it returns zeros.
type fields struct {
	rest  []byte
	short bool
}

func (f *fields) number() uint64 {
	number, size := binary.Uvarint(f.rest)
	if size <= 0 {
		*f = fields{short: true}
		return 0
	}
	f.rest = f.rest[size:]
	return number
}

func (f *fields) take(count uint64) (taken []byte) {
	if count > uint64(len(f.rest)) {
		*f = fields{short: true}
		return nil
	}
	taken, f.rest = f.rest[:count], f.rest[count:]
	return taken
}
