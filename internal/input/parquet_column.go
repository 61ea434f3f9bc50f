package input

import (
	"errors"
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
}

func (v parquetValues) at(i uint32) (parquet.Value, error) {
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
		c.dictionary, err = decodeValues(c.Type(), page)
		return err
	}
	c.left, c.taken, c.present = page.count, 0, runs{data: page.levels, width: 1}
	if c.indexed = page.encoding == format.RLEDictionary || page.encoding == format.PlainDictionary; !c.indexed {
		c.values, err = decodeValues(c.Type(), page)
		return err
	}
	if c.indices = (runs{}); len(page.data) > 0 { // a page of nulls may have none
		c.indices = runs{width: int(page.data[0]), data: page.data[1:]}
	}
	if c.indices.width > 32 {
		return fmt.Errorf("a page claims indices of %d bits", c.indices.width)
	}
	return nil
}

var errPageCount = errors.New("a page claims more values than it can have")

func decodeValues(kind parquet.Type, page parquetPage) (decoded parquetValues, err error) {
	if len(page.data) == 0 {
		return decoded, nil
	}
	if err := checkDeltas(page); err != nil {
		return decoded, err
	}
	// Clipped, since the library would read on into the spare capacity.
	values, err := kind.Decode(kind.NewValues(nil, nil), slices.Clip(page.data), parquet.LookupEncoding(page.encoding))
	if err != nil {
		return decoded, err
	}
	data, offsets := values.Data()
	if decoded.len = kind.EstimateNumValues(len(data)); kind.Kind() == parquet.ByteArray {
		decoded.len = max(len(offsets)-1, 0)
	}
	// Some writers pad their pages.
	decoded.len = min(decoded.len, int(page.count))
	decoded.list = kind.NewDictionary(0, decoded.len, values)
	return decoded, nil
}
