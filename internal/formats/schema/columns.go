package schema

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/shallownode/shallownode/internal/formats/record"
)

// Columns is the user's word on which column has which role. It goes before the
// usual names in every table that has the column. An empty name says that no
// column has the role. Columns may be nil.
type Columns map[Role]string

// RoleWords lists the roles as ParseColumns takes them.
func RoleWords() string {
	var words []string
	for _, role := range roles {
		words = append(words, role.word)
	}
	return strings.Join(words, ", ")
}

func (r Role) String() string { return roles[r].word }

// ParseColumns reads a list such as "block=height,account=addr,slot=".
func ParseColumns(text string) (Columns, error) {
	if text == "" {
		return nil, nil
	}
	columns := make(Columns)
	for pair := range strings.SplitSeq(text, ",") {
		word, name, paired := strings.Cut(pair, "=")
		role, known := roleOf(word)
		if !paired || !known {
			return nil, fmt.Errorf("%q is not ROLE=COLUMN with one of the roles %s", pair, RoleWords())
		}
		if _, twice := columns[role]; twice {
			return nil, fmt.Errorf("%s is given twice", role)
		}
		columns[role] = strings.TrimSpace(name)
	}
	return columns, nil
}

// roleOf also takes any usual name of a column for its role.
func roleOf(word string) (Role, bool) {
	word = record.Fold(word)
	for role := range Roles {
		if record.Fold(role.String()) == word || slices.Contains(roles[role].names, word) {
			return role, true
		}
	}
	return 0, false
}

// ByPosition reports whether the columns are given as numbers from 1, as they
// are for a table with no header.
func (c Columns) ByPosition() bool {
	for _, name := range c {
		if _, err := strconv.Atoi(name); err != nil && name != "" {
			return false
		}
	}
	return c[Block] != ""
}

// Field returns the names by which a role goes outside tables: the user's, and
// then the usual ones.
func (c Columns) Field(role Role, usual record.Field) record.Field {
	if c[role] == "" {
		return usual
	}
	return slices.Concat(record.Field{record.Fold(c[role])}, usual)
}

// findColumn returns the place of a column that the user named, or -1.
func findColumn(names []string, name string) int {
	if place := slices.IndexFunc(names, func(n string) bool { return strings.TrimSpace(n) == name }); place >= 0 {
		return place
	}
	folded := record.Fold(name)
	return slices.IndexFunc(names, func(n string) bool { return folded != "" && record.Fold(n) == folded })
}
