package trace

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/shallownode/shallownode/internal/formats/container"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/schema"
)

var errOnlyHashes = errors.New("lists only the hashes of its transactions: ask eth_getBlockByNumber for full ones (true)")

// block reads a JSON-RPC block, or one stored as a header and a body.
func (r *reader) block(block *record.Object) error {
	header, body, err := block.HeaderAndBody()
	if err != nil {
		return err
	}
	transactions, err := body.Get(record.TransactionList).Elements()
	if err != nil {
		return err
	}
	number := header.Get(slices.Concat(record.Number, record.AnyNumber))
	if isPending(number) {
		r.trace.Pending += len(transactions)
		return nil
	}
	height, err := number.Number()
	if err != nil {
		return fmt.Errorf("block number: %w", err)
	}
	hash := tagOf(header.Get(slices.Concat(record.Hash, record.BlockHash)))
	for i, value := range transactions {
		e := entry{hash: hash, position: uint64(i) + 1}
		if value.IsObject() {
			err = r.blockTransaction(value, height, &e)
		} else if e.id = tagOf(value); e.id != 0 && r.parts.expected {
			r.uncovered[height], err = r.file, r.addStated(height, &e)
		} else if block.IsPayload() {
			return container.ErrBarePayload
		} else {
			return value.Errorf("the block %w", errOnlyHashes)
		}
		if err != nil {
			return value.Errorf("transaction %d: %w", i, err)
		}
		if i == 0 { // a trace of the block may follow in the same file
			r.numbers.lookOutFor(e.id)
			r.numbers.learn(r.file, place{height, hash}, e.id)
		}
	}
	r.file.Count(height, len(transactions))
	// A block with no transactions counts too.
	return r.addStated(height, &entry{ofBlock: true, hash: hash, parent: tagOf(header.Get(record.ParentHash))})
}

func (r *reader) blockTransaction(value record.Value, block uint64, e *entry) error {
	tx, err := value.Object()
	if err != nil {
		return err
	}
	row := r.matcher.Row(tx, schema.InBlock)
	if err := r.rows.use(row.Layout); err != nil {
		return err
	}
	// Here the format is known, and some clients leave out a recipient that is null.
	if !row.Has(schema.To) && !row.Denied(schema.To) {
		if others := row.OtherAddresses(tx); len(others) > 0 {
			return errMayBeRecipient(others[0])
		}
	}
	e.id = tagOf(row.Cells[schema.TxHash])
	if err := e.readTransaction(row); err != nil {
		return err
	}
	return r.addStated(block, e)
}

// checkCovered refuses a block of which only its transactions' hashes are known.
func (r *reader) checkCovered() error {
	for _, block := range slices.Sorted(maps.Keys(r.uncovered)) {
		if f := r.uncovered[block]; !r.parts.placed[block] {
			if err := f.Refuse(fmt.Errorf("%s: block %d %w", f.Name, block, errOnlyHashes)); err != nil {
				return err
			}
		}
	}
	return nil
}

func isPending(block record.Value) bool {
	return block.Present() && (block.Empty() || bytes.EqualFold(bytes.Trim(block.Text(), "()"), []byte("pending")))
}

// readTransaction sets the uses to the sender and the recipient. Both count as
// written: a list does not tell what a call changed.
func (e *entry) readTransaction(row *schema.Row) error {
	from, err := row.Cells[schema.From].Address()
	if err != nil {
		return fmt.Errorf("sender: %w", err)
	}
	e.source, e.uses = transactionLists, append(e.uses[:0], Access{Key{Address: from}, Write})
	if row.Cells[schema.To].Empty() {
		return nil
	}
	to, err := row.Cells[schema.To].Address()
	if err == nil {
		e.uses = append(e.uses, Access{Key{Address: to}, Write})
	} else if !schema.MeansCreation(row.Cells[schema.To]) {
		return fmt.Errorf("recipient: %w", err)
	}
	return nil
}

// recipients judges a file's transactions in JSON that have no recipient's field.
// BigQuery and others leave out a field that is null, so these may be creations.
// But they are taken for such only if the file shows that the field's name is known.
type recipients struct {
	seen    bool            // a row has the field
	beside  map[string]bool // the other fields of such rows
	missing bool            // a row has none, and does not name a new contract either
	suspect []string        // fields with an address, in rows that have none
}

func (c *recipients) addLayout(layout *schema.Layout) {
	if !layout.Has(schema.To) {
		return
	}
	if c.seen = true; c.beside == nil {
		c.beside = make(map[string]bool)
	}
	for _, name := range layout.Names {
		c.beside[name] = true
	}
}

func (c *recipients) addRow(row *schema.Row, object *record.Object) {
	if row.Has(schema.To) || row.Denied(schema.To) || schema.IsCreation(object) {
		return
	}
	const enough = 64
	c.missing = true
	for _, name := range row.OtherAddresses(object) {
		if len(c.suspect) < enough && !slices.Contains(c.suspect, name) {
			c.suspect = append(c.suspect, name)
		}
	}
}

func (c *recipients) check() (err error) {
	for _, name := range c.suspect {
		if !c.beside[name] {
			err = cmp.Or(err, errMayBeRecipient(name))
		}
	}
	if c.missing && !c.seen {
		err = cmp.Or(err, schema.ErrNoRecipient)
	}
	return err
}

func errMayBeRecipient(name string) error {
	return fmt.Errorf("no field is known as the recipient, but %q may be: say so with --columns to=NAME", name)
}
