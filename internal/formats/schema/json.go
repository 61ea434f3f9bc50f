package schema

import "github.com/shallownode/shallownode/internal/formats/record"

// Matcher reads JSON objects as rows. Their members may differ from one to the
// next, so it remembers the layouts of the shapes that it has met.
type Matcher struct {
	Columns Columns

	layouts map[string]*Layout
	key     []byte
	row     Row
}

// Row returns the object as a row, which is valid until the next call.
func (m *Matcher) Row(object *record.Object, setting Setting) *Row {
	const maxShapes = 256
	m.key = append(append(m.key[:0], object.Shape()...), byte(setting))
	layout := m.layouts[string(m.key)]
	if layout == nil {
		if m.layouts == nil || len(m.layouts) == maxShapes {
			m.layouts = make(map[string]*Layout)
		}
		layout = m.Columns.match(object.Names(), setting)
		m.layouts[string(m.key)] = layout
	}
	m.row = Row{Layout: layout}
	for role, place := range layout.Places {
		if place >= 0 {
			m.row.Cells[role] = object.Members[place].Value
		}
	}
	return &m.row
}

// Record is Row for a record, whose wrapper may give its block.
func (m *Matcher) Record(r *record.Record) *Row {
	if r.Wrapper == nil {
		return m.Row(&r.Object, Alone)
	}
	number := r.Wrapper.Find(m.Columns.Field(Block, record.BlockNumber))
	if number.Empty() {
		return m.Row(&r.Object, Alone)
	}
	row := m.Row(&r.Object, Numbered)
	if !row.Has(Block) {
		row.Cells[Block], row.Cells[BlockHash] = number, r.Find(record.BlockHash)
	}
	return row
}
