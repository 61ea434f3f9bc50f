package schema

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/shallownode/shallownode/internal/formats/record"
)

// Layout is what one header's columns were found to be.
type Layout struct {
	Table *Table // nil if the columns are those of no known table
	Names []string
	// Places gives the column of each role that is read, and -1 for the others.
	Places [Roles]int
	// Named lists the roles whose column in Columns the header has.
	Named []Role

	columns Columns
	folded  []string
}

// Row is a row of a table, by role. A role with no column has an absent value.
type Row struct {
	*Layout
	Cells [Roles]record.Value
}

// Match tells a table by the names of its columns.
func (c Columns) Match(names []string) *Layout { return c.match(names, Alone) }

// Setting is what stands around a row in JSON.
type Setting byte

// The settings.
const (
	Alone    Setting = iota
	Numbered         // a wrapper gives the block's number
	InBlock          // the row is among a JSON-RPC block's transactions
)

func (c Columns) match(names []string, setting Setting) *Layout {
	l := &Layout{Names: slices.Clone(names), columns: c}
	for _, name := range names {
		l.folded = append(l.folded, record.Fold(name))
	}
	l.place()
	for i := range tables {
		table := &tables[i]
		if setting == InBlock {
			if table.Rows != Transactions {
				continue
			}
		} else if !l.fits(table, setting == Numbered && (table.Rows == Operations || l.Has(Slot))) || l.contradicts(table) {
			continue
		}
		l.Table = table
		// Beside keys, a plain "hash" may as well be that of a slot or of code.
		if table.Rows != Transactions && l.Has(TxHash) && record.Hash[0] == l.folded[l.Places[TxHash]] {
			l.Places[TxHash] = -1
		}
		for role := range Roles {
			if !slices.Contains(slices.Concat(placeRoles, table.needs, table.takes), role) {
				l.Places[role] = -1
			}
		}
		break
	}
	return l
}

// place gives the roles their columns: the user's first, then by the usual names.
func (l *Layout) place() {
	for role := range Roles {
		l.Places[role] = -1
		if name := l.columns[role]; name != "" {
			if l.Places[role] = findColumn(l.Names, name); l.Has(role) {
				// From here on it goes by the role's first name.
				l.Named, l.folded[l.Places[role]] = append(l.Named, role), roles[role].names[0]
			}
		}
	}
	for role := range Roles {
		for _, name := range roles[role].names {
			if place := slices.Index(l.folded, name); !l.Has(role) && !l.Denied(role) && !slices.Contains(l.Places[:], place) {
				l.Places[role] = place
			}
		}
	}
}

// Has reports whether a column has the role.
func (l *Layout) Has(role Role) bool { return l.Places[role] >= 0 }

// Lacks reports whether no column has a name for the role, whether it is read or not.
func (l *Layout) Lacks(role Role) bool { return !l.hasName(roles[role].names) }

// Denied reports whether the user said that no column has the role.
func (l *Layout) Denied(role Role) bool {
	name, given := l.columns[role]
	return given && name == ""
}

func (l *Layout) fits(table *Table, numbered bool) bool {
	for _, role := range table.needs {
		if !l.Has(role) && (role != Block || !numbered) {
			return false
		}
	}
	for _, mark := range table.marks {
		if !l.hasName(mark) {
			return false
		}
	}
	return true
}

func (l *Layout) hasName(field record.Field) bool {
	return slices.ContainsFunc(l.folded, func(name string) bool { return slices.Contains(field, name) })
}

// contradicts reports whether the user named a sender's or an account's column
// here, which the table would leave unread.
func (l *Layout) contradicts(table *Table) bool {
	named := func(role Role) bool { return slices.Contains(l.Named, role) }
	reads := func(role Role) bool {
		return table.Rows != NotRead && named(role) && slices.Contains(table.needs, role)
	}
	return (named(From) || named(Account)) && !reads(From) && !reads(Account)
}

// IsRead reports whether the table is one that a trace is made of.
func (l *Layout) IsRead() bool { return l.Table != nil && l.Table.Rows != NotRead }

// Check refuses a table that is read, if its columns allow two readings.
func (l *Layout) Check() error {
	for _, role := range []Role{From, To, Account, Slot} {
		if !l.Has(role) || slices.Contains(l.Named, role) {
			continue
		}
		place := l.Places[role]
		for other, name := range l.folded {
			if other != place && (name == l.folded[place] || l.folded[place] == "address" && slices.Contains(contract, name)) {
				return fmt.Errorf("both %q and %q could be the %s: choose with --columns %s=NAME", l.Names[place], l.Names[other], role, role)
			}
		}
	}
	if l.Table.Rows != Operations && l.Has(Slot) && !slices.Contains(l.Named, Account) && l.hasName(roles[From].names) && l.hasName(roles[To].names) {
		return errors.New("the columns could be those of transactions or of slots: choose with --columns from=NAME or --columns account=NAME")
	}
	if l.Table.mayHideSlot {
		return l.CheckNoSlot()
	}
	return nil
}

// CheckNoSlot refuses to conclude that rows have no slot while a column is unknown.
func (l *Layout) CheckNoSlot() error {
	if l.Has(Slot) || l.Denied(Slot) {
		return nil
	}
	for place, name := range l.Names[:l.Width()] {
		switch named := record.NotBlank(name); {
		case !named && place > 0: // the first would be a data frame's row number
			return fmt.Errorf("no column is known as the slot, but column %d, which has no name, may be: name it, or say that none is with --columns slot=", place+1)
		case named && !isKnown(l.folded[place]):
			return fmt.Errorf("no column is known as the slot, but %q may be: say which with --columns slot=NAME, or that none is with --columns slot=", name)
		}
	}
	return nil
}

// Width returns the number of columns up to the last that has a name.
func (l *Layout) Width() int {
	width := len(l.Names)
	for width > 0 && !record.NotBlank(l.Names[width-1]) {
		width--
	}
	return width
}

func isKnown(folded string) bool {
	for role := range Roles {
		if slices.Contains(roles[role].names, folded) {
			return true
		}
	}
	return slices.Contains(neverSlots, folded)
}

// ErrNoRecipient means that a list of transactions does not show who received them.
var ErrNoRecipient = errors.New("no column is known as the recipient: name it with --columns to=NAME, or read senders alone with --columns to=")

// CheckHeader is Check for a header that all rows share. Only JSON leaves out
// columns that are null.
func (l *Layout) CheckHeader() error {
	if l.Table.Rows == Transactions && !l.Has(To) && !l.Denied(To) {
		return ErrNoRecipient
	}
	return l.Check()
}

// OtherAddresses names the fields of a transaction in JSON that hold an address
// and have no role. Any of them may be its recipient.
func (l *Layout) OtherAddresses(row *record.Object) (names []string) {
	for place, member := range row.Members {
		if _, err := member.Value.Address(); err == nil && !slices.Contains(l.Places[:], place) && !member.Is(created) {
			names = append(names, l.Names[place])
		}
	}
	return names
}

// IsCreation reports whether a transaction in JSON names the contract that it made.
func IsCreation(row *record.Object) bool { return !row.Get(created).Empty() }

// Mapping describes the columns that are read, as --columns would give them.
func (l *Layout) Mapping() string {
	var pairs []string
	for role := range Roles {
		if l.Has(role) {
			pairs = append(pairs, role.String()+"="+strings.TrimSpace(l.Names[l.Places[role]]))
		}
	}
	return strings.Join(pairs, ",")
}

// Unmatched returns an error if a column that the user named was in no table.
func (c Columns) Unmatched(found [Roles]bool) error {
	for _, role := range slices.Sorted(maps.Keys(c)) {
		if c[role] != "" && !found[role] {
			return fmt.Errorf("--columns %s=%s: no table that is read has that column", role, c[role])
		}
	}
	return nil
}

var (
	addressText = regexp.MustCompile(`(?i)(^|[^[:alnum:]])([0\\]x)?[[:xdigit:]]{40}($|[^[:alnum:]])`)
	placeName   = regexp.MustCompile(`block|blk|height|slot|storage|^bn$|^tx`)
	slotName    = regexp.MustCompile(`^(slot|storage|storageslot|storagekey)(id|hash)?$`)
	accountName = regexp.MustCompile(`^(account|address|contract)(id|hash)?$`)
)

// HasAddress reports whether an address is among the cells, or inside one.
func HasAddress(cells []record.Value) bool {
	const searched = 4096
	return slices.ContainsFunc(cells, func(cell record.Value) bool {
		_, err := cell.Address()
		return err == nil || addressText.Match(cell.Raw()[:min(len(cell.Raw()), searched)])
	})
}

// ResemblesAccesses judges an unknown table by its names and a row, whose cells
// come in the order of the columns. It may hold accesses if it has an address, and
// beside that a word of 32 bytes, a number that could be a block's, a sender, or a
// name that hints at blocks or storage. A list of labels or balances has none of
// these. A table of blocks and storage needs no address: it may hash or number them.
func (l *Layout) ResemblesAccesses(cells []record.Value) bool {
	if l.Has(Block) && l.namesStorage(cells) {
		return true
	}
	return HasAddress(cells) && (l.Has(From) || l.Has(Op) || slices.ContainsFunc(l.folded, placeName.MatchString) ||
		slices.ContainsFunc(cells, func(cell record.Value) bool {
			number, err := cell.Number()
			_, notAddress := cell.Address()
			_, isWord := cell.Hash()
			return isWord || err == nil && notAddress != nil && record.IsSurelyBlock(number)
		}))
}

// namesStorage reports whether a column is named for slots, and they are not the
// beacon chain's: they have 32 bytes, or another column is named for accounts.
func (l *Layout) namesStorage(cells []record.Value) bool {
	for place, name := range l.folded[:min(len(l.folded), len(cells))] {
		if place != l.Places[Slot] && !slotName.MatchString(name) {
			continue
		}
		if _, isWord := cells[place].Hash(); isWord || slices.ContainsFunc(l.folded, accountName.MatchString) {
			return true
		}
	}
	return false
}

// Unmapped says how to read a table whose columns are not known.
func (l *Layout) Unmapped() string {
	return fmt.Sprintf("a table whose columns (%.200s) are not known: map them with --columns block=NAME,account=NAME,slot=NAME, or block=NAME,from=NAME,to=NAME",
		strings.Join(l.Names, ", "))
}
