package fileset

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"strings"
)

var errArchive = unreadError{reason: "a tar archive beside other input, or inside an archive: name it to read it"}

func isTar(head []byte) bool {
	const magicAt = 257
	return bytes.HasPrefix(head[min(len(head), magicAt):], []byte("ustar")) && head[magicAt-1] == 0
}

// openArchives replaces the archives among the files of one path, which start at
// first, with their members. Beside input they stay shut: there an archive is most
// often a copy of it.
func (s *Set) openArchives(ctx context.Context, first int) error {
	found := slices.Clone(s.Files[first:])
	if slices.ContainsFunc(found, func(f *File) bool { return f.kind() != 0 }) {
		return nil
	}
	s.Files = s.Files[:first]
	for _, f := range found {
		if f.Encoding != Tar {
			s.Files = append(s.Files, f)
		} else if err := s.addArchive(ctx, f); err != nil {
			return err
		}
	}
	return nil
}

// addArchive is addFolder for an archive.
func (s *Set) addArchive(ctx context.Context, archive *File) error {
	if archive.listing != nil {
		archive.listing.Format = "tar archive"
	}
	members, err := archive.Untar(ctx, &s.members)
	if err != nil {
		return archive.Refuse(archive.Locate(ctx, err))
	}
	// A folder is read by name, each subfolder in its place.
	inOrder := func(a, b string) int {
		return strings.Compare(strings.ReplaceAll(a, "/", "\x00"), strings.ReplaceAll(b, "/", "\x00"))
	}
	for _, name := range slices.SortedFunc(maps.Keys(members), inOrder) {
		path := archive.Name + "/" + name
		switch folder, content := hiddenFolder(name), members[name]; {
		case folder != "":
			if path = archive.Name + "/" + folder; !s.seen[path] {
				s.seen[path] = true
				s.passOver(s.newFile(path, false), "a hidden folder")
			}
		case content == nil:
			s.passOver(s.newFile(path, false), "not a regular file")
		default:
			f := s.newFile(path, false)
			f.Member, f.Size = content, content.Size()
			if err := s.addFile(ctx, f); err != nil {
				return err
			}
		}
	}
	return nil
}

// hiddenFolder returns the outermost hidden folder that a member lies in, if any.
func hiddenFolder(member string) string {
	start := strings.Index("/"+member, "/.")
	if start < 0 {
		return ""
	}
	length := strings.IndexByte(member[start:], '/')
	if length < 0 {
		return ""
	}
	return member[:start+length]
}
