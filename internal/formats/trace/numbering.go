package trace

import (
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/record"
)

// place is a block, as far as it is known.
type place struct {
	number uint64
	hash   tag
}

// numbering finds the blocks of parts whose own data has no number. It takes the
// first of these that says anything, and refuses where that allows two readings:
//
//  1. a transaction of the part, which another file has in a block;
//  2. the one block that the files beside it hold;
//  3. the ids of JSON-RPC replies, if they are blocks' numbers;
//  4. the file's name, or its folder's;
//  5. a count from 1, if no block of the input has a number.
//
// A file's further whole parts count on from its first. The user's choice of a
// fileset.Numbering replaces all five.
type numbering struct {
	evidence
	choice fileset.Numbering

	counted      map[string]uint64 // the numbers given to folders
	next         uint64
	firstCounted *inputFile
	claims       map[claim]claimant
}

func newNumbering(choice fileset.Numbering) *numbering {
	return &numbering{
		evidence: newEvidence(), choice: choice, next: 1,
		counted: make(map[string]uint64), claims: make(map[claim]claimant),
	}
}

// unnumbered is a file's waiting parts, and its names.
type unnumbered struct {
	parts        []*part
	file         *inputFile
	source       source // of its first part that is not empty
	blocks       int    // how many it describes
	whole        bool
	folders      []string
	name, folder name
}

// number returns the places of one file's parts. An empty part may have none.
func (n *numbering) number(parts []*part) ([]*place, error) {
	u := &unnumbered{parts: parts, file: parts[0].file, folders: foldersOf(parts[0].file), name: parseName(parts[0].file.Name)}
	u.folder = parseName(u.folders[0])
	u.folder.hasNumber = u.folder.hasNumber && u.folder.isPlain && !u.folder.isRange
	places, open := make([]*place, len(parts)), false
	for i, p := range parts {
		if u.source = cmp.Or(u.source, p.source); p.whole || i == 0 || parts[i-1].whole {
			u.blocks++
		}
		var err error
		if places[i], err = n.byHash(u, p); err != nil {
			return nil, err
		}
		u.whole, open = u.whole || p.whole, open || places[i] == nil && p.source != noSource
	}
	if slices.ContainsFunc(places, func(at *place) bool { return at != nil }) {
		if u.file.NumberedBy("hashes that other files have"); !open {
			return places, nil
		}
	}
	others, err := n.byOutside(u)
	if u.source == noSource && (err != nil || others == nil) { // an empty file, which may be anything
		return places, nil
	} else if err != nil {
		return nil, err
	}
	for i := range places {
		places[i] = cmp.Or(places[i], &others[i])
	}
	return places, nil
}

// byHash returns the block that has the part's transactions, or nil.
func (n *numbering) byHash(u *unnumbered, p *part) (*place, error) {
	if n.choice != "" {
		return nil, nil
	}
	hashes := []tag{p.hash, p.txs[0], p.txs[1]}
	if len(u.parts) == 1 {
		hashes = append(hashes, u.name.hash)
	}
	var found sole[place]
	for _, hash := range hashes {
		if at, ok := n.wanted[hash].get(); ok {
			addPlace(&found, at)
		}
	}
	if found.many {
		return nil, errors.New("its transactions are of several blocks, and nothing shows where one ends: give each its block's number")
	} else if !found.has {
		return nil, nil
	}
	return &found.value, nil
}

// byOutside numbers a file's parts by all that is not in their records.
func (n *numbering) byOutside(u *unnumbered) ([]place, error) {
	if n.choice == fileset.ByID {
		return n.byIDs(u)
	}
	first, by, err := n.firstBlock(u)
	if err != nil {
		return nil, err
	}
	if n.choice == "" {
		if err := u.checkUnknownFields(by != "" && record.IsSurelyBlock(first.number)); err != nil {
			return nil, err
		}
		if areBlocks, err := u.judgeIDs(first.number, by != ""); err != nil {
			return nil, err
		} else if areBlocks {
			return n.byIDs(u)
		}
	}
	if by != "" {
		n.numbered = u.file
	} else if u.source == noSource {
		return nil, nil
	} else if first.number, err = n.count(u); err != nil {
		return nil, err
	}
	u.file.NumberedBy(cmp.Or(by, "a count from 1"))
	places := make([]place, len(u.parts))
	for i, p := range u.parts {
		if i > 0 && (p.whole || u.parts[i-1].whole) {
			first = place{number: first.number + 1}
		}
		places[i] = first
	}
	return places, nil
}

// The sources of a block's number, for people.
const (
	byNeighbour = "the block beside it"
	byName      = "its name"
	byFolder    = "its folder's name"
)

// firstBlock returns the file's first block and where that was found, if anywhere.
func (n *numbering) firstBlock(u *unnumbered) (first place, by string, err error) {
	inName, inFolder := place{number: u.name.number}, place{number: u.folder.number}
	switch n.choice {
	case fileset.ByName:
		if !u.name.hasNumber {
			return first, "", errors.New("its name has no number for --block-numbers name")
		}
		return inName, byName, nil
	case fileset.ByFolder:
		if folder := parseName(u.folders[0]); folder.hasNumber {
			return place{number: folder.number}, byFolder, nil
		}
		return first, "", nil
	case fileset.ByOrder:
		return first, "", nil
	}
	_, alone := n.files[kindIn{u.folders[0], u.source}].get()
	alone = alone || u.source == noSource
	if at, ok := n.beside(u, alone); ok {
		return at, byNeighbour, nil
	}
	isOneTx := !u.whole && u.parts[0].isOneTx
	mayBeDay := u.folder.isDate && u.name.hasNumber && !alone && !isOneTx
	switch {
	case u.name.isSure() && u.name.isRange && !u.whole && u.parts[0].records > 1:
		return first, "", errors.New("its name has a range of blocks, but nothing shows where one ends: give each transaction its block's number, or read them as one block with --block-numbers name")
	case u.name.isSure():
		return inName, byName, nil
	case u.folder.isSure() && (alone || !u.whole) && !mayBeDay:
		return inFolder, byFolder, nil
	case u.name.hasNumber && u.folder.hasNumber && u.name.number != u.folder.number && (!u.whole || u.folder.isSure() && !u.folder.isDate):
		return first, "", fmt.Errorf("it could be of block %d, by its name, or of block %d, by its folder's: choose with --block-numbers name or folder", u.name.number, u.folder.number)
	case !u.whole && n.looseFiles.many && !u.folder.hasNumber && (isOneTx || u.name.hasNumber && u.name.number == 0):
		return first, "", errors.New("it seems to hold a transaction, and nothing says of which block: choose with --block-numbers folder, name or order")
	case u.name.hasNumber:
		return inName, byName, n.claimName(u)
	case u.folder.hasNumber:
		return inFolder, byFolder, nil
	}
	return first, "", nil
}

// checkUnknownFields refuses a field that may be the block's number, unless the
// file can only be of the one block that was found for it.
func (u *unnumbered) checkUnknownFields(found bool) error {
	for _, p := range u.parts {
		if p.maybeNumber != "" && (p.varies || p.maybeNumber != record.RequestID[0] && (!found || u.blocks > 1)) {
			return fmt.Errorf("the field %q may be the block's number: say so with --columns block=%s, or go by --block-numbers name, folder or order", p.maybeNumber, p.maybeNumber)
		}
	}
	return nil
}

// judgeIDs reports whether the ids of a file's replies are their blocks' numbers,
// given the number that was found for the first. If they are not, they must at
// least be in order: a node may answer a batch in any.
func (u *unnumbered) judgeIDs(first uint64, found bool) (areBlocks bool, err error) {
	var ids []uint64
	for _, p := range u.parts {
		if !p.whole || !p.hasID {
			return false, nil
		}
		ids = append(ids, p.requestID)
	}
	least, most := slices.Min(ids), slices.Max(ids)
	if distinct := slices.Compact(slices.Sorted(slices.Values(ids))); len(distinct) == len(ids) {
		large := record.IsSurelyBlock(least) && record.IsSurelyBlock(most)
		switch {
		case large && !found, large && len(ids) > 1 && (least <= first && first <= most || !record.IsSurelyBlock(first)):
			return true, nil
		case found && first == least && most-least == uint64(len(ids)-1):
			return true, nil
		}
	}
	batch := make(map[uint64]bool) // the ids since the last repeat, which starts a new batch
	for i, id := range ids {
		if batch[id] {
			clear(batch)
		} else if i > 0 && id < ids[i-1] {
			return false, errors.New("its replies are not in the order of their ids: choose with --block-numbers id, name or order")
		}
		batch[id] = true
	}
	return false, nil
}

func (n *numbering) byIDs(u *unnumbered) (places []place, err error) {
	for _, p := range u.parts {
		if !p.hasID {
			return nil, errors.New("it has no reply's id for --block-numbers id")
		}
		places = append(places, place{number: p.requestID})
	}
	n.numbered = u.file
	u.file.NumberedBy("its replies' ids")
	return places, nil
}

// count returns the next numbers that are free.
func (n *numbering) count(u *unnumbered) (first uint64, err error) {
	if n.choice == "" && u.name.hash != 0 && n.firstCounted != nil {
		return 0, errors.New("it is named by a hash, which does not put blocks in order: give the blocks too, or take files as they come with --block-numbers order")
	}
	if first, known := n.counted[u.folders[0]]; known && n.choice == fileset.ByFolder {
		return first, nil
	}
	first, n.next = n.next, n.next+uint64(u.blocks)
	n.counted[u.folders[0]], n.firstCounted = first, cmp.Or(n.firstCounted, u.file)
	return first, nil
}

// checkCounted refuses blocks that were counted from 1 among others that have
// numbers: they may be the same blocks, or belong anywhere between them.
func (n *numbering) checkCounted() error {
	if n.firstCounted == nil || n.numbered == nil {
		return nil
	}
	return n.firstCounted.Refuse(fmt.Errorf("%s: it has no block number in its content or name, though %s has: add one, or name only the other files", n.firstCounted.Name, n.numbered.Name))
}

func (n *numbering) notes() []string {
	if n.firstCounted == nil || n.choice != "" {
		return nil
	}
	return []string{fmt.Sprintf("%s has no block number in its content or name; such blocks are numbered from 1 as they come, and transactions outside any list make one block a file", n.firstCounted.Name)}
}

// claim is a block, as one source describes it.
type claim struct {
	block  uint64
	source source
	byName bool // see claimName
}

type claimant struct {
	file *inputFile
	hash tag
	keys uint64
}

// claim refuses a second, different whole part for one block. Numbers that were
// misread, and side branches, would otherwise be merged without a word. Parts
// that name different hashes are left to branches.
func (n *numbering) claim(p *part, at place) error {
	if !p.whole || p.source == noSource {
		return nil
	}
	c := claim{block: at.number, source: p.source}
	if earlier, taken := n.claims[c]; taken && earlier.keys != p.keys && (earlier.hash == at.hash || earlier.hash == 0 || at.hash == 0) {
		return fmt.Errorf("%s has a different %s for block %d: remove one, or say what numbers the blocks with --block-numbers", earlier.file.Name, sources[p.source].name, at.number)
	}
	n.claims[c] = claimant{p.file, at.hash, p.keys}
	return nil
}

// claimName refuses a small number in the names of loose parts in two folders.
// It then counts something within each.
func (n *numbering) claimName(u *unnumbered) error {
	if u.whole || u.source == noSource {
		return nil
	}
	c, folder := claim{u.name.number, u.source, true}, maphash.String(keySeed, u.folders[0])
	if earlier, taken := n.claims[c]; taken && earlier.keys != folder {
		return fmt.Errorf("%s has the same number in its name, which may be a transaction's: choose with --block-numbers name or folder", earlier.file.Name)
	}
	n.claims[c] = claimant{file: u.file, keys: folder}
	return nil
}
