package table

import (
	"fmt"
	"slices"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
)

// parquetColumn reads the values of one flat column in one row group.
type parquetColumn struct {
	*parquet.Column
	pages      *parquetPages
	dictionary parquetValues

	// Of the current page.
	left    int32
	present runs // the definition levels; unused in a required column
	indexed bool
	indices runs          // into the dictionary, if indexed
	values  parquetValues // otherwise
	taken   uint32
}

// parquetValues are the decoded values of a page, without its nulls.
type parquetValues struct {
	list parquet.Dictionary
	len  int

	data    []byte // the list's memory, which the next page reuses
	offsets []uint32
}

func (v *parquetValues) decode(kind parquet.Type, page parquetPage) error {
	if v.len = 0; len(page.data) == 0 {
		return nil
	}
	if err := checkDeltas(page); err != nil {
		return err
	}
	// Clipped, since the library would read on into the spare capacity.
	values, err := kind.Decode(kind.NewValues(v.data[:0], v.offsets[:0]), slices.Clip(page.data), parquet.LookupEncoding(page.encoding))
	if err != nil {
		return err
	}
	v.data, v.offsets = values.Data()
	if v.len = kind.EstimateNumValues(len(v.data)); kind.Kind() == parquet.ByteArray {
		v.len = len(v.offsets) - 1
	}
	v.len = max(min(v.len, int(page.count)), 0) // some writers pad their pages
	v.list = kind.NewDictionary(0, v.len, values)
	return nil
}

func (v *parquetValues) at(i uint32) (parquet.Value, error) {
	if int64(i) >= int64(v.len) {
		return parquet.Value{}, fmt.Errorf("a page has %d values, and number %d is needed", v.len, int64(i)+1)
	}
	return v.list.Index(int32(i)), nil
}

// next returns a value that is valid until the next call.
func (c *parquetColumn) next() (null parquet.Value, err error) {
	for c.left == 0 {
		if err := c.turnPage(); err != nil {
			return null, err
		}
	}
	c.left--
	if c.Optional() {
		if level, err := c.present.next(); err != nil || level == 0 {
			return null, err
		}
	}
	if !c.indexed {
		c.taken++
		return c.values.at(c.taken - 1)
	}
	i, err := c.indices.next()
	if err != nil {
		return null, err
	}
	return c.dictionary.at(i)
}

func (c *parquetColumn) turnPage() error {
	page, err := c.pages.next(c.Optional())
	if err != nil {
		return err
	}
	if page.isDictionary {
		return c.dictionary.decode(c.Type(), page)
	}
	c.left, c.taken, c.present = page.count, 0, runs{data: page.levels, width: 1}
	//nolint:staticcheck // older writers still use the deprecated name
	if c.indexed = page.encoding == format.RLEDictionary || page.encoding == format.PlainDictionary; !c.indexed {
		return c.values.decode(c.Type(), page)
	}
	if c.indices = (runs{}); len(page.data) > 0 { // a page of nulls may have none
		c.indices = runs{width: int(page.data[0]), data: page.data[1:]}
	}
	if c.indices.width > 32 {
		return fmt.Errorf("a page claims indices of %d bits", c.indices.width)
	}
	return nil
}
