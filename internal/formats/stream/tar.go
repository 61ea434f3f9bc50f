package stream

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"path"
)

// Members are the files of an archive, by their paths in it. What is no regular file
// is nil. A path is only a name: nothing is ever created under it.
type Members map[string]*io.SectionReader

// Untar copies the files of a tar archive to a spool, since a packed archive cannot
// seek. As in unpacking, a later member replaces an earlier one of its path.
func (f *Source) Untar(ctx context.Context, spool *Spool) (Members, error) {
	const endBytes = 1024 // of zeros
	in, err := f.Open(ctx)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	read := &Limiter{R: in, Limit: math.MaxInt64}
	archive, members := tar.NewReader(read), make(Members)
	// Holes and links make files that are larger than what the archive holds of them.
	room := FreeExpansion + MaxExpansion*f.Size
	for count, last := 0, "its start"; ; count++ {
		before := read.Count
		header, err := archive.Next()
		switch {
		case errors.Is(err, io.EOF) && read.Count-before >= endBytes:
			return members, checkPadding(in)
		case err != nil:
			return nil, fmt.Errorf("damaged tar archive, after %s: %w", last, cutShort(err))
		case count == MaxMembers:
			return nil, fmt.Errorf("the archive has more than the limit of %d members", MaxMembers)
		case len(header.Name) > maxMemberPath:
			return nil, fmt.Errorf("a member's path is longer than the limit of %d bytes", maxMemberPath)
		}
		last = memberPath(header.Name)
		var content *io.SectionReader
		switch header.Typeflag {
		case tar.TypeDir, tar.TypeXGlobalHeader:
			continue
		case tar.TypeLink:
			content = members[memberPath(header.Linkname)]
		case tar.TypeReg, tar.TypeGNUSparse:
			if header.Size > room {
				return nil, errExpansion
			}
			if content, err = spool.AddFrom(archive); err != nil {
				return nil, fmt.Errorf("%s: %w", last, cutShort(err))
			}
		}
		if members[last] = content; content != nil {
			if room -= content.Size(); room < 0 {
				return nil, errExpansion
			}
		}
	}
}

func memberPath(name string) string { return path.Clean("/" + name)[1:] }

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrCutShort
	}
	return err
}

// checkPadding reads what follows an archive's end, which also brings gzip and zstd
// to their checksums.
func checkPadding(rest io.Reader) error {
	for buf := make([]byte, BufferSize); ; {
		n, err := rest.Read(buf)
		switch {
		case bytes.Count(buf[:n], []byte{0}) < n:
			return errors.New("more follows the end of the tar archive: give each archive by itself")
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
	}
}
