package fileset

import (
	"archive/tar"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/formats/filetest"
	"github.com/shallownode/shallownode/internal/formats/stream"
)

func gatherStdin(t *testing.T, content string) (*Set, error) {
	set, err := Gather(t.Context(), []string{"-"}, strings.NewReader(content))
	if err == nil {
		t.Cleanup(func() { set.Close() })
	}
	return set, err
}

func namesIn(set *Set, prefix string) (names []string) {
	for _, f := range set.Files {
		names = append(names, strings.TrimPrefix(f.Name, prefix))
	}
	return names
}

// tarOf returns an archive in which every regular file holds jsonRow, and then spaces.
func tarOf(headers ...tar.Header) string {
	var archive strings.Builder
	w := tar.NewWriter(&archive)
	for _, header := range headers {
		if header.Typeflag == tar.TypeReg {
			header.Size += int64(len(jsonRow))
		}
		if err := w.WriteHeader(&header); err != nil {
			panic(err)
		}
		must(io.CopyN(w, io.MultiReader(strings.NewReader(jsonRow), endless(' ')), header.Size))
	}
	w.Close()
	return archive.String()
}

func TestMembersAreReadAsAFoldersFiles(t *testing.T) {
	files := map[string]string{
		"a/b": jsonRow, "a.b": filetest.Gzipped(header + row), "a-b/.c": jsonRow,
		".meta/manifest.json": jsonWitness, ".meta/more/d": jsonWitness, "notes.md": "text",
	}
	dir := filetest.Folder(t, files)
	want := must(Gather(t.Context(), []string{dir}, nil))
	plain := filetest.Tar(files)
	for _, archive := range []string{plain, filetest.Gzipped(plain), filetest.Zstd(plain)} {
		got := must(gatherStdin(t, archive))
		if names := namesIn(got, "standard input"); len(names) != 3 || !slices.Equal(names, namesIn(want, dir)) {
			t.Errorf("got %q, want %q", names, namesIn(want, dir))
		}
		if notes := strings.ReplaceAll(strings.Join(want.Notes, "\n"), dir, "standard input"); strings.Join(got.Notes, "\n") != notes {
			t.Errorf("got the notes %q, want %q", got.Notes, notes)
		}
		for _, f := range got.Files {
			if err := read(t, f, ignore); err != nil {
				t.Error(err)
			}
		}
	}
}

func TestWhichArchivesAreOpened(t *testing.T) {
	archive := filetest.Tar(map[string]string{"m": jsonRow})
	for _, c := range []struct {
		files map[string]string
		want  string
		notes int
	}{
		{map[string]string{"a": archive, "sub/b": filetest.Zstd(archive), "genesis": jsonGenesis}, "/a/m /sub/b/m", 1},
		{map[string]string{"a": archive, "m": jsonRow}, "/m", 1},
		{map[string]string{"a": filetest.Tar(map[string]string{"inner": archive, "m": jsonRow})}, "/a/m", 1},
	} {
		dir := filetest.Folder(t, c.files)
		set := must(Gather(t.Context(), []string{dir}, nil))
		if got := strings.Join(namesIn(set, dir), " "); got != c.want || len(set.Notes) != c.notes {
			t.Errorf("got %s with the notes %q, want %s", got, set.Notes, c.want)
		}
		set.Close()
	}
}

func TestArchivesLeaveNothingOnTheDisk(t *testing.T) {
	root := t.TempDir()
	scratch := filepath.Join(root, "scratch")
	if err := os.Mkdir(scratch, 0o777); err != nil {
		t.Fatal(err)
	}
	t.Setenv("TMPDIR", scratch)
	t.Chdir(scratch)
	set := must(Gather(t.Context(), []string{"-"}, strings.NewReader(tarOf(
		tar.Header{Typeflag: tar.TypeReg, Name: "../above"},
		tar.Header{Typeflag: tar.TypeReg, Name: "./twice"},
		tar.Header{Typeflag: tar.TypeReg, Name: "twice"},
		tar.Header{Typeflag: tar.TypeLink, Name: "hard", Linkname: "./twice"},
		tar.Header{Typeflag: tar.TypeSymlink, Name: "soft", Linkname: "twice"},
	))))
	if got := namesIn(set, "standard input/"); !slices.Equal(got, []string{"above", "hard", "twice"}) || len(set.Notes) != 1 {
		t.Errorf("got %q with the notes %q", got, set.Notes)
	}
	set.Close()
	if err := read(t, set.Files[0], ignore); !errors.Is(err, os.ErrClosed) {
		t.Errorf("the members' copy is still there: reading gives %v", err)
	}
	if len(must(os.ReadDir(root))) != 1 || len(must(os.ReadDir(scratch))) != 0 {
		t.Error("files were left behind")
	}
}

func TestArchiveLongerThanAPipesStart(t *testing.T) {
	set := must(gatherStdin(t, tarOf(tar.Header{Typeflag: tar.TypeReg, Name: ".a/b", Size: pipeStart}, tar.Header{Typeflag: tar.TypeReg, Name: "c"})))
	if got := namesIn(set, "standard input/"); !slices.Equal(got, []string{"c"}) {
		t.Errorf("got %q", got)
	}
}

func TestBadArchives(t *testing.T) {
	const block = 512
	two := filetest.Tar(map[string]string{"a": jsonRow, "b": jsonRow})
	packed := filetest.Gzipped(two + strings.Repeat("\x00", 4*stream.BufferSize))
	links := []tar.Header{{Typeflag: tar.TypeReg, Name: "a", Size: 1 << 20}}
	for range 1000 {
		links = append(links, tar.Header{Typeflag: tar.TypeLink, Name: "b", Linkname: "a"})
	}
	var huge strings.Builder
	if err := tar.NewWriter(&huge).WriteHeader(&tar.Header{Name: "a", Size: 1 << 40}); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ content, want string }{
		{two[:block+20], "standard input: b: the file is cut short"},
		{two[:2*block], "standard input: damaged tar archive, after b: the file is cut short"},
		{two[:2*block] + "x" + two[2*block+1:], "standard input: damaged tar archive, after b"},
		{two + two, "more follows the end"},
		{packed[:len(packed)-8] + "12345678", "damaged gzip data"},
		{filetest.Tar(map[string]string{"a/b": "{\n\"num"}), "standard input/a/b: line 2: the file is cut short"},
		{filetest.Tar(map[string]string{strings.Repeat("a", 1025): jsonRow}), "longer than the limit"},
		{tarOf(links...), "it unpacks to more than"},
		{huge.String(), "it unpacks to more than"},
	} {
		_, err := gatherStdin(t, c.content)
		wantError(t, err, c.want)
	}
}
