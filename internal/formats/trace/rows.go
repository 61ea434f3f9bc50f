package trace

import (
	"cmp"
	"errors"
	"fmt"
	"hash/fnv"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/schema"
)

// maxUsesInEntry is how many consecutive rows of a transaction share an entry.
const maxUsesInEntry = 4096

// rows reads the rows of tables.
type rows struct {
	*reader
	chains     chains
	operations map[string]schema.Operation // by the words that were met
	unknownOp  string                      // the first such word that is not known
	caveat     string                      // of the first table that has one

	// Of the file being read.
	layout     *schema.Layout // of the last row, and checked
	checked    map[*schema.Layout]bool
	slotless   *schema.Layout // was found to hide no column of slots
	recipients recipients
	current    uint64 // the block of open
	open       entry
	withCode   map[common.Address]bool // in the current block
}

func (r *rows) startFile() {
	r.layout, r.checked, r.recipients, r.open = nil, make(map[*schema.Layout]bool), recipients{}, entry{}
	r.withCode = make(map[common.Address]bool)
}

func (r *rows) endFile() error { return cmp.Or(r.flush(), r.recipients.check()) }

// use checks a layout when its first row comes.
func (r *rows) use(layout *schema.Layout) error {
	const maxRemembered = 1024
	if layout == r.layout {
		return nil
	}
	if r.layout = layout; r.checked[layout] {
		return nil
	}
	if len(r.checked) == maxRemembered {
		clear(r.checked)
	}
	r.checked[layout] = true
	for _, role := range layout.Named {
		r.named[role] = true
	}
	r.recipients.addLayout(layout)
	r.file.Mapped(layout.Mapping())
	if layout.Table.Caveat != "" && r.caveat == "" {
		r.caveat = r.file.Name + ": " + layout.Table.Caveat
	}
	return layout.Check()
}

// addJSON is add for a row whose fields need not be those of the others.
func (r *rows) addJSON(row *schema.Row, object *record.Object) error {
	if row.Table.Rows == schema.Transactions {
		r.recipients.addRow(row, object)
		row.Cells[schema.Chain] = record.Value{} // that of its signature, which old ones lack
	} else if r.layout != nil && r.layout.Table.Rows == schema.Operations && !row.Has(schema.Op) {
		return errors.New("the op is missing")
	}
	return r.add(row)
}

// misfit returns the error for a record that is no row, in a file of rows.
func (r *rows) misfit(row *schema.Row) error {
	if r.layout != nil {
		for _, role := range r.layout.Table.Needs() {
			if row.Lacks(role) {
				return fmt.Errorf("the row has no field that is known as its %q, as the rows before it do", role)
			}
		}
	}
	return fmt.Errorf("the row is not one of %s: its fields are %.200q", r.file.Format(), row.Names)
}

func (r *rows) add(row *schema.Row) error {
	if err := r.use(row.Layout); err != nil {
		return err
	}
	isTransaction := row.Table.Rows == schema.Transactions
	if isTransaction { // even a pending one, so that no stray line passes for that
		if err := cmp.Or(r.flush(), r.open.readTransaction(row)); err != nil {
			return err
		}
	}
	block, err := row.Cells[schema.Block].Number()
	if err != nil && isTransaction && isPending(row.Cells[schema.Block]) {
		r.trace.Pending, r.open.uses = r.trace.Pending+1, r.open.uses[:0]
		return nil
	} else if err != nil {
		return fmt.Errorf("block number: %w", err)
	}
	head, err := headOf(row)
	if err = cmp.Or(err, r.chains.add(row.Cells[schema.Chain], r.file.Name)); err != nil {
		return err
	}
	r.file.Count(block, 1)
	if head.position > 1 {
		r.trace.indices.counted[r.file.index] = true
	}
	if isTransaction {
		head.uses = r.open.uses
		r.current, r.open = block, head
		return r.flush()
	}
	if e := &r.open; block != r.current || head.source != e.source || head.hash != e.hash || head.id != e.id ||
		head.position != e.position || head.ofBlock != e.ofBlock || len(e.uses) == maxUsesInEntry {
		if err := r.flush(); err != nil {
			return err
		}
		if block != r.current {
			clear(r.withCode)
		}
		head.uses = e.uses
		r.current, r.open = block, head
	}
	return r.addUse(row)
}

func (r *rows) flush() (err error) {
	if len(r.open.uses) > 0 {
		err = r.addStated(r.current, &r.open)
	}
	r.open.uses, r.open.codes = r.open.uses[:0], nil
	return err
}

// headOf returns a row's entry without its uses.
func headOf(row *schema.Row) (e entry, err error) {
	e.hash, e.parent, e.id = tagOf(row.Cells[schema.BlockHash]), tagOf(row.Cells[schema.ParentHash]), tagOf(row.Cells[schema.TxHash])
	switch meaning, hasSlots := row.Table.Rows, row.Has(schema.Slot); {
	case meaning == schema.Transactions:
		e.source = transactionLists
	case meaning == schema.Operations:
		e.source = accessTraces
	case meaning == schema.Reads && hasSlots:
		e.source = slotReads
	case meaning == schema.Reads:
		e.source = accountReads
	case hasSlots:
		e.source = slotWrites
	default:
		e.source = accountWrites
	}
	if index := row.Cells[schema.TxIndex]; !index.Empty() {
		if e.position, err = index.Number(); err == nil {
			e.position++
		} else if e.source == transactionLists {
			return e, fmt.Errorf("transaction index: %w", err)
		} else { // such as -1, for a block's system calls
			e.name(index)
		}
	}
	if name := row.Cells[schema.TxID]; !name.Empty() && e.position == 0 && e.source != transactionLists {
		e.name(name)
	} else if hash := row.Cells[schema.TxHash]; e.source == accessTraces && e.id == 0 && e.position == 0 && !hash.Empty() {
		e.name(hash)
	}
	switch {
	case e.id != 0 || e.position != 0 || e.source == transactionLists:
	case e.source == accessTraces: // such rows make one transaction, and keep their order
		e.position = 1
	default: // such as a block's reward
		e.ofBlock = true
	}
	return e, nil
}

// name takes a number for the transaction's index, and anything else for its name.
func (e *entry) name(value record.Value) {
	if id := tagOf(value); id != 0 {
		e.id = id
	} else if index, err := value.Number(); err == nil {
		e.position = index + 1
	} else if e.id == 0 {
		name := fnv.New64a()
		name.Write(value.Text())
		e.id = tag(name.Sum64())
	}
}

// addUse reads a row that is one use of a key.
func (r *rows) addUse(row *schema.Row) (err error) {
	var use Access
	if use.Address, err = row.Cells[schema.Account].Address(); err != nil {
		return fmt.Errorf("account: %w", err)
	}
	op := schema.Operation{Writes: row.Table.Rows == schema.Writes}
	if row.Table.Rows == schema.Operations {
		if op, err = r.operation(row); err != nil {
			return err
		}
	}
	slot, value := row.Cells[schema.Slot], row.Cells[schema.Value]
	if use.IsSlot = op.Key == schema.OnSlot || op.Key == schema.OnEither && !slot.Empty(); use.IsSlot {
		if !row.Has(schema.Slot) {
			return errors.New("slot: no column is known as that: name it with --columns slot=NAME")
		}
		if use.Slot, err = slot.Word(); err != nil {
			return fmt.Errorf("slot: %w", err)
		}
	}
	switch {
	case op.Deletes:
		use.Op = Delete
	case op.Writes && use.IsSlot && !value.Empty():
		if use.Op, err = storeOpOf(value); err != nil {
			return fmt.Errorf("value: %w", err)
		}
	case op.Writes:
		use.Op = Write
	}
	r.open.uses = append(r.open.uses, use)
	if code := row.Cells[schema.Code]; code.Present() && !r.withCode[use.Address] {
		r.withCode[use.Address] = true
		return r.trace.shelf.add(&r.open, use.Address, code)
	}
	return nil
}

// operation reads a row's op. A word that is not known reads the account, unless
// the row could have a slot: then it is more likely a word for SLOAD or SSTORE.
func (r *rows) operation(row *schema.Row) (op schema.Operation, err error) {
	const maxRemembered = 256
	word := row.Cells[schema.Op]
	op, known := r.operations[string(word.Raw())]
	if !known {
		if word.Empty() {
			return op, word.Errorf("the op is missing")
		}
		if op, known = schema.ParseOperation(word); known && len(r.operations) < maxRemembered {
			if r.operations == nil {
				r.operations = make(map[string]schema.Operation)
			}
			r.operations[string(word.Raw())] = op
		}
	}
	if op.Key == schema.OnEither && r.slotless != row.Layout {
		if r.slotless, err = row.Layout, row.CheckNoSlot(); err != nil {
			return op, err
		}
	}
	if known {
		return op, nil
	}
	if slot := row.Cells[schema.Slot]; !slot.Empty() {
		if key, err := slot.Word(); err != nil || key != (common.Hash{}) {
			return op, word.Errorf("op %q has a slot, but is not known as a read or a write: write SLOAD or SSTORE, or count every row as a read with --columns op=", word.Text())
		}
	}
	if r.unknownOp == "" {
		r.unknownOp = fmt.Sprintf("%s: op %.40q is not known, and such rows count as reads of their accounts", r.file.Name, word.Text())
	}
	return schema.Operation{Key: schema.OnAccount}, nil
}

// storeOp returns the Op of leaving a value in a slot.
func storeOp(value common.Hash) Op {
	if value == (common.Hash{}) {
		return Delete
	}
	return Write
}

func storeOpOf(value record.Value) (Op, error) {
	word, err := value.Word()
	return storeOp(word), err
}

func (r *rows) notes() (notes []string) {
	if r.trace.Pending > 0 {
		notes = append(notes, fmt.Sprintf("pending transactions left out: %d", r.trace.Pending))
	}
	for _, note := range []string{r.unknownOp, r.caveat} {
		if note != "" {
			notes = append(notes, note)
		}
	}
	return notes
}

// chains refuses rows of two networks, whose blocks would be merged. Tables give
// a network by number or by name, and only like is compared with like.
type chains struct {
	last         string // the cell of the row before
	number, name chainSeen
}

type chainSeen struct{ chain, file string }

func (c *chains) add(cell record.Value, file string) error {
	if string(cell.Raw()) == c.last || cell.Empty() {
		return nil
	}
	c.last = string(cell.Raw())
	first, chain := &c.name, record.Fold(string(cell.Text()))
	if id, err := cell.Number(); err == nil && id == 0 { // a transaction from before EIP-155
		return nil
	} else if err == nil {
		first, chain = &c.number, fmt.Sprint(id)
	}
	if first.file == "" {
		*first = chainSeen{chain, file}
	}
	if first.chain != chain {
		return fmt.Errorf("the row is of chain %.40s, and %s has rows of chain %.40s: give one chain, or ignore the column with --columns chain=", chain, first.file, first.chain)
	}
	return nil
}
