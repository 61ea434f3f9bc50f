package table

import (
	"fmt"
	"math"
	"math/big"
	"strconv"

	"github.com/ethereum/go-ethereum/common"
	ethmath "github.com/ethereum/go-ethereum/common/math"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/shallownode/shallownode/internal/formats/record"
)

// parquetCell presents one column's values: bytes as they are, and numbers as a
// CSV file would have them.
type parquetCell struct {
	decimal *format.DecimalType // nil in a column of any other type
	binary  bool                // its bytes are not declared to be text
	text    []byte
}

func newParquetCell(column *parquet.Column) *parquetCell {
	annotation := column.Type().LogicalType()
	if annotation == nil || annotation.Value == nil {
		return &parquetCell{binary: true}
	}
	decimal, _ := annotation.Value.(*format.DecimalType)
	return &parquetCell{decimal: decimal}
}

// read returns a value that is valid until the next is read from the column.
func (c *parquetCell) read(value parquet.Value) record.Value {
	c.text = c.text[:0]
	switch kind := value.Kind(); {
	case value.IsNull():
	case c.decimal != nil && (kind == parquet.Int32 || kind == parquet.Int64):
		c.writeDecimal(big.NewInt(value.Int64()))
	case kind == parquet.Int32 || kind == parquet.Int64:
		c.text = strconv.AppendInt(c.text, value.Int64(), 10)
	case kind == parquet.Double: // what pandas makes of integers with nulls among them
		c.writeFloat(value.Double(), 1<<53)
	case kind == parquet.Float:
		c.writeFloat(float64(value.Float()), 1<<24)
	case kind != parquet.ByteArray && kind != parquet.FixedLenByteArray:
		c.text = append(c.text, value.String()...)
	case c.decimal != nil && len(value.ByteArray()) <= common.HashLength:
		c.writeDecimal(new(big.Int).SetBytes(value.ByteArray()))
	case c.binary:
		return record.BinaryCell(value.ByteArray())
	default:
		return record.Cell(value.ByteArray())
	}
	return record.Cell(c.text)
}

// writeFloat spoils a number past which the type has gaps, so that it is refused.
func (c *parquetCell) writeFloat(number, exactUpTo float64) {
	if math.Abs(number) > exactUpTo {
		c.text = fmt.Appendf(c.text, "about %g, a rounded float", number)
		return
	}
	c.text = strconv.AppendFloat(c.text, number, 'f', -1, 64)
}

func (c *parquetCell) writeDecimal(unscaled *big.Int) {
	const maxScale = 77 // digits in 256 bits
	divisor := ethmath.BigPow(10, int64(min(max(c.decimal.Scale, 0), maxScale)))
	c.text = append(c.text, new(big.Rat).SetFrac(unscaled, divisor).RatString()...)
}
