package trace

import (
	"cmp"
	"path/filepath"

	"github.com/shallownode/shallownode/internal/formats/record"
)

// evidence is what the rest of the input says of the parts that have no number.
type evidence struct {
	numbered *inputFile // any file whose blocks have numbers

	// What other files' data says.
	wanted    map[tag]*sole[place] // by the hash of a transaction or a block
	holds     map[*inputFile]*sole[place]
	beneath   map[string]*sole[place] // by folder, with its subfolders
	byKey     map[nameKey]*sole[place]
	hasBlocks map[string]bool // the folders of the files in holds
	named     map[uint64]bool // blocks whose files have their number in the name

	// Where the waiting parts are.
	files      map[kindIn]*sole[*inputFile]
	folders    map[kindIn]*sole[string] // beneath the folder
	looseFiles sole[*inputFile]
}

func newEvidence() evidence {
	return evidence{
		wanted: make(map[tag]*sole[place]), holds: make(map[*inputFile]*sole[place]),
		beneath: make(map[string]*sole[place]), byKey: make(map[nameKey]*sole[place]),
		named: make(map[uint64]bool), hasBlocks: make(map[string]bool),
		files: make(map[kindIn]*sole[*inputFile]), folders: make(map[kindIn]*sole[string]),
	}
}

type nameKey struct{ folder, key string }

// kindIn is the parts of one source in a folder.
type kindIn struct {
	folder string
	source source
}

// sole remembers a value as long as it is the only one. A nil sole has none.
type sole[T comparable] struct {
	value     T
	has, many bool
}

func (s *sole[T]) add(value T) {
	s.many = s.many || s.has && s.value != value
	s.value, s.has = value, true
}

func (s *sole[T]) get() (value T, ok bool) {
	if s == nil || !s.has || s.many {
		return value, false
	}
	return s.value, true
}

func soleAt[K, T comparable](m map[K]*sole[T], key K) *sole[T] {
	if m[key] == nil {
		m[key] = new(sole[T])
	}
	return m[key]
}

// addPlace takes a block with no hash for the same as one with a hash.
func addPlace(s *sole[place], at place) {
	if s.has && s.value.number == at.number && (s.value.hash == 0 || at.hash == 0) {
		s.value.hash = cmp.Or(s.value.hash, at.hash)
		return
	}
	s.add(at)
}

// foldersOf returns the file's folder, and then those above it.
func foldersOf(f *inputFile) (folders []string) {
	path, err := filepath.Abs(f.Name)
	if err != nil || f.Copy != nil { // a pipe is in no folder
		return []string{""}
	}
	for parent := filepath.Dir(path); parent != path; path, parent = parent, filepath.Dir(parent) {
		folders = append(folders, parent)
	}
	return folders
}

// await registers a part that needs a number.
func (n *evidence) await(p *part) {
	for _, hash := range []tag{p.txs[0], p.txs[1], p.hash, parseName(p.file.Name).hash} {
		n.lookOutFor(hash)
	}
	folders := foldersOf(p.file)
	soleAt(n.files, kindIn{folders[0], p.source}).add(p.file)
	for _, above := range folders {
		soleAt(n.folders, kindIn{above, p.source}).add(folders[0])
	}
	if !p.whole && p.source != noSource {
		n.looseFiles.add(p.file)
	}
}

// lookOutFor has learn remember the block of a transaction, or with a hash.
func (n *evidence) lookOutFor(hash tag) {
	if hash != 0 {
		soleAt(n.wanted, hash)
	}
}

// learn takes note that a file's data has a block, and in it a transaction.
func (n *evidence) learn(f *inputFile, at place, tx tag) {
	n.numbered = f
	addPlace(soleAt(n.holds, f), at)
	for _, hash := range [...]tag{tx, at.hash} {
		if wanted := n.wanted[hash]; wanted != nil {
			addPlace(wanted, at)
		}
	}
}

// survey works out what each folder holds, once all files are read.
func (n *evidence) survey() {
	if len(n.files) == 0 {
		return
	}
	for f, held := range n.holds {
		inName := parseName(f.Name)
		n.named[held.value.number] = n.named[held.value.number] || inName.hasNumber && inName.number == held.value.number
		folders := foldersOf(f)
		n.hasBlocks[folders[0]] = true
		for _, folder := range folders {
			for _, s := range []*sole[place]{soleAt(n.beneath, folder), soleAt(n.byKey, nameKey{folder, inName.key})} {
				addPlace(s, held.value)
				s.many = s.many || held.many
			}
		}
	}
}

// beside returns the block of the nearest folder that holds any, if that can only
// be the file's: it is the only one there, or the only one under a like name.
func (n *evidence) beside(u *unnumbered, alone bool) (at place, ok bool) {
	if u.blocks > 1 {
		return at, false
	}
	for _, folder := range u.folders {
		if n.beneath[folder] == nil {
			if parseName(folder).isSure() {
				break
			}
			continue
		}
		at, ok = n.beneath[folder].get()
		_, inOneFolder := n.folders[kindIn{folder, u.source}].get()
		// Where a block's file is named by its number, so are the others. And only a
		// block in the same folder goes before a number that is surely a block's.
		goesByName := u.name.hasNumber && n.named[at.number] && u.name.isSure() == record.IsSurelyBlock(at.number)
		goesByName = goesByName || u.name.isSure() && !n.hasBlocks[u.folders[0]]
		if ok && inOneFolder && (alone || !u.whole && !u.name.isSure()) && !goesByName && u.source != noSource {
			return at, true
		}
		if u.name.isSure() || folder != u.folders[0] && !inOneFolder {
			break
		}
		return n.byKey[nameKey{folder, u.name.key}].get()
	}
	return at, false
}
