package fileset

import (
	"fmt"
	"slices"

	"github.com/shallownode/shallownode/internal/formats/schema"
)

// Options are the user's word on what files leave open. The zero value leaves
// everything to the files, and refuses those that allow two readings.
type Options struct {
	Columns   schema.Columns
	Numbering Numbering
}

// Numbering says what numbers the blocks of tracers' output and of access lists,
// where their data does not.
type Numbering string

// The numberings.
const (
	ByName   Numbering = "name"   // the number in the file's name
	ByFolder Numbering = "folder" // the number in the folder's name, or else the order of folders
	ByID     Numbering = "id"     // the id of the JSON-RPC reply
	ByOrder  Numbering = "order"  // a count from 1
)

// The help of the flags that ParseOptions reads.
const (
	ColumnsUsage   = "read tables' columns by `MAP`, such as block=height,account=addr,slot=key or block=n,from=a,to=b"
	NumberingUsage = "number the blocks of traces and access lists that have no number by `SOURCE`: name, folder, id or order"
)

// ParseOptions reads the values of --columns and --block-numbers, which may be empty.
func ParseOptions(columns, numbering string) (o Options, err error) {
	if o.Columns, err = schema.ParseColumns(columns); err != nil {
		return o, fmt.Errorf("--columns: %w", err)
	}
	if o.Numbering = Numbering(numbering); !slices.Contains([]Numbering{"", ByName, ByFolder, ByID, ByOrder}, o.Numbering) {
		return o, fmt.Errorf("--block-numbers: %q is not one of name, folder, id and order", numbering)
	}
	return o, nil
}
