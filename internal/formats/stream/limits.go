package stream

import (
	"fmt"
	"io"
)

// Limits on input, all far above what mainnet brings.
const (
	// MaxRecord bounds a row, a block, an access list or any other record but
	// a witness.
	MaxRecord = 32 << 20
	// MaxDocument bounds a witness, and a file that is read whole.
	MaxDocument = 256 << 20

	// A compressed file may unpack to FreeExpansion plus MaxExpansion times its
	// own size. A fixed bound would refuse honest exports of many gigabytes.
	FreeExpansion = 512 << 20
	MaxExpansion  = 200

	// MaxMembers bounds an archive's files and folders.
	MaxMembers    = 1 << 20
	maxMemberPath = 1024
)

var errExpansion = fmt.Errorf("it unpacks to more than %d MiB plus %d times its size; if that is right, unpack it first", FreeExpansion>>20, MaxExpansion)

// Limiter fails when a parser needs more than limit bytes past the start
// of its current record.
type Limiter struct {
	R            io.Reader
	Limit        int64
	Start, Count int64 // of the record, which the parser sets, and of the bytes read
	Exceeded     bool
}

func (l *Limiter) Read(p []byte) (int, error) {
	room := l.Start + l.Limit - l.Count
	if l.Exceeded = room <= 0; l.Exceeded {
		return 0, At(l.Start, TooLarge(l.Limit))
	}
	n, err := l.R.Read(p[:min(int64(len(p)), room)])
	l.Count += int64(n)
	return n, err
}

// TooLarge is the error for a record past the given limit.
func TooLarge(limit int64) error {
	return fmt.Errorf("the record is larger than the limit of %d MiB", limit>>20)
}
