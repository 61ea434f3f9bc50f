package store

import (
	"maps"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/syndtr/goleveldb/leveldb/storage"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

var first = types.NewBlockWithHeader(&types.Header{Number: new(big.Int)})

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func tryOpenOn(t *testing.T, files storage.Storage) (*Store, error) {
	dir := t.TempDir()
	inspected, err := inspect(dir, files)
	if err != nil {
		return nil, err
	}
	return open(dir, files, inspected, false)
}

func openOn(t *testing.T, files storage.Storage) *Store {
	s, err := tryOpenOn(t, files)
	check(t, err)
	check(t, s.Init(first))
	t.Cleanup(func() { s.Close() })
	return s
}

func transaction(nonce int) *types.Transaction {
	return types.NewTx(&types.LegacyTx{Nonce: uint64(nonce)})
}

func childOf(parent *types.Block, salt int, txs ...*types.Transaction) *types.Block {
	header := &types.Header{ParentHash: parent.Hash(), Number: new(big.Int).Add(parent.Number(), common.Big1), Time: uint64(salt)}
	return types.NewBlockWithHeader(header).WithBody(types.Body{Transactions: txs})
}

func ref(block *types.Block) blockid.Ref { return blockid.Of(block.Header()) }

func hashes(txs types.Transactions) map[common.Hash]bool {
	set := make(map[common.Hash]bool)
	for _, tx := range txs {
		set[tx.Hash()] = true
	}
	return set
}

// The model is the head's list of blocks. Whatever was ever waiting or on the
// chain must be exactly one of the two.
func TestHeadJumpsAgainstAModel(t *testing.T) {
	for seed := range uint64(10) {
		random, files := rand.New(rand.NewPCG(seed, 0)), storage.NewMemStorage()
		s := openOn(t, files)
		chains := [][]*types.Block{{first}}
		owed := make(map[common.Hash]bool)
		for step := range 60 {
			parent := chains[max(0, len(chains)-1-random.IntN(6))]
			var held, txs types.Transactions
			for _, block := range parent {
				held = append(held, block.Transactions()...)
			}
			for range 3 {
				if tx := transaction(random.IntN(40)); !hashes(held)[tx.Hash()] {
					held, txs = append(held, tx), append(txs, tx)
				}
			}
			block := childOf(parent[len(parent)-1], step, txs...)
			check(t, s.PutBlock(block, blockid.Seal{}, nil, nil))
			chains = append(chains, append(slices.Clone(parent), block))

			chain := chains[random.IntN(len(chains))]
			_, err := s.SetHead(Move{Head: ref(chain[len(chain)-1])})
			check(t, err)
			if step%10 == 0 {
				check(t, s.Close())
				s = openOn(t, files)
			}

			included := make(map[common.Hash]blockid.Ref)
			for number, block := range chain {
				if got, _ := s.Canonical(uint64(number)); got != ref(block) {
					t.Fatalf("seed %d, step %d: block %d is not the chain's", seed, step, number)
				}
				for _, tx := range block.Transactions() {
					included[tx.Hash()], owed[tx.Hash()] = ref(block), true
				}
			}
			if _, found := s.Canonical(uint64(len(chain))); found {
				t.Fatalf("seed %d, step %d: a canonical block above the head", seed, step)
			}
			waiting := hashes(s.Waiting())
			for hash := range owed {
				if got, found := s.TransactionBlock(hash); got != included[hash] || waiting[hash] == found {
					t.Fatalf("seed %d, step %d: a transaction is in block %d, waiting: %t; want block %d", seed, step, got.Number, waiting[hash], included[hash].Number)
				}
			}
		}
	}
}

// Blocks 1 and 2 are shared, but the store cannot see that: it lacks 3' and 4'.
//
//	0 - 1 - 2 - 3 - 4 - 5
//	         \- 3'- 4'- 5'- 6'      the snapshot is of 4'
func TestJumpToASnapshotReturnsWhatWasAbandoned(t *testing.T) {
	s := openOn(t, storage.NewMemStorage())
	old := []*types.Block{first}
	for n := 1; n <= 5; n++ {
		old = append(old, childOf(old[n-1], 0, transaction(n)))
		check(t, s.PutBlock(old[n], blockid.Seal{}, nil, nil))
	}
	_, err := s.SetHead(Move{Head: ref(old[5])})
	check(t, err)
	three := childOf(old[2], 1)
	four := childOf(three, 1)
	five := childOf(four, 1, transaction(4))
	six := childOf(five, 1)
	check(t, s.PutBlock(five, blockid.Seal{}, nil, nil))
	check(t, s.PutBlock(six, blockid.Seal{}, nil, nil))
	ancestors := []*types.Header{four.Header(), three.Header(), old[2].Header(), old[1].Header()}

	change, err := s.SetHead(Move{Head: ref(six), Takeover: s.NewTakeover(Start{Headers: ancestors})})
	check(t, err)
	if want := hashes(types.Transactions{transaction(3), transaction(5)}); change.Abandoned != 3 || !maps.Equal(hashes(s.Waiting()), want) {
		t.Errorf("%d abandoned, %d waiting", change.Abandoned, len(s.Waiting()))
	}
	if _, found := s.Canonical(2); found || s.Oldest() != 5 || !slices.Equal(s.Checkpoints(), []blockid.Ref{ref(four)}) {
		t.Errorf("oldest %d, checkpoints %v", s.Oldest(), s.Checkpoints())
	}
}

// The transaction moves to a rival block, and then is in none. The store is opened
// anew before each step.
func TestOwnTransactionIsKnownThroughReorganisations(t *testing.T) {
	dir, own := t.TempDir(), transaction(1)
	s := reopen(t, nil, dir)
	check(t, s.Init(first))
	check(t, s.PutWaiting(own))
	for _, head := range []*types.Block{childOf(first, 0, own, transaction(2)), childOf(first, 1, transaction(3), own), childOf(first, 2)} {
		s = reopen(t, s, dir)
		check(t, s.PutBlock(head, blockid.Seal{}, nil, nil))
		_, err := s.SetHead(Move{Head: ref(head), Returns: ReturnOwn})
		check(t, err)
	}
	if waiting := s.Waiting(); !maps.Equal(hashes(waiting), hashes(types.Transactions{own})) {
		t.Errorf("%d transactions wait: want the one that waited before", len(waiting))
	}
}

func TestPruneLeavesNothingOfOldBlocks(t *testing.T) {
	s := openOn(t, storage.NewMemStorage())
	var records []int
	for head := first; head.NumberU64() < 30; {
		n := int(head.NumberU64())
		check(t, s.PutBlock(childOf(head, 1, transaction(n)), blockid.Seal{}, []byte{1}, nil))
		head = childOf(head, 0, transaction(n))
		check(t, s.PutBlock(head, blockid.Seal{}, []byte{1}, nil))
		_, err := s.SetHead(Move{Head: ref(head)})
		check(t, err)
		check(t, s.Prune(uint64(max(0, n-5))))
		count := 0
		for range s.scan(nil) {
			count++
		}
		records = append(records, count)
	}
	if records[29] != records[10] || s.Oldest() != 24 || s.Block(ref(first)) == nil {
		t.Errorf("oldest %d, records %v", s.Oldest(), records)
	}
}

func TestDropWaitingOnlyAtTheHeadThatWasJudged(t *testing.T) {
	s, tx := openOn(t, storage.NewMemStorage()), transaction(1)
	check(t, s.PutWaiting(tx))
	if s.DropWaiting(common.Hash{1}, tx.Hash()) || len(s.Waiting()) != 1 {
		t.Error("dropped at another head")
	}
	if !s.DropWaiting(first.Hash(), tx.Hash()) || len(s.Waiting()) != 0 {
		t.Error("not dropped at the head")
	}
}

// disk writes only half of what it has no room for.
type disk struct {
	storage.Storage
	room atomic.Int64
}

const plenty = 1 << 40

func newDisk() *disk {
	d := &disk{Storage: storage.NewMemStorage()}
	d.room.Store(plenty)
	return d
}

type diskFile struct {
	storage.Writer
	disk *disk
}

func (d *disk) Create(name storage.FileDesc) (storage.Writer, error) {
	file, err := d.Storage.Create(name)
	return diskFile{file, d}, err
}

func (f diskFile) Write(p []byte) (int, error) {
	if f.disk.room.Add(-int64(len(p))) >= 0 {
		return f.Writer.Write(p)
	}
	n, _ := f.Writer.Write(p[:len(p)/2])
	return n, syscall.ENOSPC
}

func TestFullDisk(t *testing.T) {
	files := newDisk()
	s := openOn(t, files)
	check(t, s.PutWaiting(transaction(1)))
	files.room.Store(0)
	if err := s.PutWaiting(transaction(2)); err == nil || !strings.Contains(err.Error(), "the disk is full") {
		t.Fatalf("writing: %v", err)
	}
	<-s.Failed()
	s.Close()
	if _, err := tryOpenOn(t, files); err == nil || !strings.Contains(err.Error(), "the disk is full") {
		t.Fatalf("opening: %v", err)
	}
	files.room.Store(plenty)
	if waiting := openOn(t, files).Waiting(); !maps.Equal(hashes(waiting), hashes(types.Transactions{transaction(1)})) {
		t.Errorf("%d transactions wait, want the one that was acknowledged", len(waiting))
	}
}
