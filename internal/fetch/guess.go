package fetch

import (
	"context"
	"errors"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/statecache"
)

const (
	// A run may make firstGuesses, and guessesPerRead more for each read by which the
	// last one got further on true values. So guessing grows only while it is right.
	firstGuesses   = 8
	guessesPerRead = 8
	maxGuesses     = 2048
	// worstLuck ends the asking for code before its account, as when many plain accounts are paid.
	worstLuck = -4
	// guessTime is how long a run may go on a guess without coming upon another key.
	guessTime = 50 * time.Millisecond
)

var errGuessedEnough = errors.New("the run has guessed enough")

// guessedCode stands in for a contract. It returns 256 zero bytes, which its callers
// mostly accept.
var guessedCode = []byte{byte(vm.PUSH2), 1, 0, byte(vm.PUSH1), 0, byte(vm.RETURN)}

// guessedHash stands in for the hash of an account's code, while the account is missing.
func guessedHash(address common.Address) common.Hash {
	return common.BytesToHash(append([]byte{1}, address[:]...))
}

// value is an account's or a slot's. That of no account is zero.
type value struct {
	word    common.Hash // the slot's value, or the hash of the account's code
	nonce   uint64
	balance uint256.Int
}

// run is one run of a trial, and the execution.Store under it. It has an answer to
// every read. It keeps no roots, and does not follow the wiping of storage.
type run struct {
	*rehearsal
	reads, writes map[statecache.Key]value

	sure, gained int // reads before the first guess, and how many more than in the last run
	guesses      int
	stop         *time.Timer // ends the run; set going by each guess
}

func (r *rehearsal) run(ctx context.Context, t *Trial) (this *run) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	this = &run{rehearsal: r, reads: make(map[statecache.Key]value), writes: make(map[statecache.Key]value), stop: time.AfterFunc(time.Hour, cancel)}
	defer this.stop.Stop()
	if t.last != nil {
		this.gained = -t.last.sure
	}
	// go-ethereum panics on what a chain of its own cannot contain, but guesses can.
	defer func() { _ = recover() }()
	t.Run(ctx, this)
	return this
}

// holds reports whether another run would go the same way, and lack nothing.
func (r *run) holds() bool {
	for key, read := range r.reads {
		if now, _ := r.before(key); now != read && key != (statecache.Key{Address: r.coinbase}) {
			return false
		}
	}
	return r.guesses == 0
}

// before returns a key's value before the trial that is next, if that is at hand.
func (r *rehearsal) before(key statecache.Key) (value, bool) {
	if written, found := r.written[key]; found {
		return written, true
	}
	if key.IsSlot {
		word, err := r.base.Storage(key.Address, key.Slot)
		return value{word: word}, err == nil
	}
	account, err := r.base.Account(key.Address)
	if account == nil {
		return value{}, err == nil
	}
	return value{common.Hash(account.CodeHash), account.Nonce, *account.Balance}, true
}

// note counts a read that was at hand or was guessed, and ends a run that has guessed enough.
func (r *run) note(w want, atHand bool) error {
	switch {
	case !atHand:
		if r.guesses++; r.guesses > min(firstGuesses+guessesPerRead*max(r.gained, 0), maxGuesses) {
			r.stop.Reset(0)
			return errGuessedEnough
		}
		r.stop.Reset(guessTime)
		r.want(w)
	case r.guesses == 0:
		r.sure, r.gained = r.sure+1, r.gained+1
		if read, asked := r.asked[w]; asked && !read {
			r.asked[w], r.useful = true, r.useful+1
		}
	}
	return nil
}

func (r *run) read(key statecache.Key, guess value) (value, error) {
	if written, found := r.writes[key]; found {
		return written, nil
	}
	v, atHand := r.before(key)
	if !atHand {
		v = guess
	}
	r.reads[key] = v
	return v, r.note(want{Key: key}, atHand)
}

// Account guesses at a rich contract. If that is called, its code comes in the same wave,
// while luck lasts.
func (r *run) Account(address common.Address) (*types.StateAccount, error) {
	v, err := r.read(statecache.Key{Address: address}, value{word: guessedHash(address), balance: uint256.Int{0, 1 << 32}})
	if v == (value{}) || err != nil {
		return nil, err
	}
	r.codeOf(address, v.word)
	return &types.StateAccount{Nonce: v.nonce, Balance: &v.balance, CodeHash: v.word[:]}, nil
}

func (r *run) Storage(address common.Address, slot common.Hash) (common.Hash, error) {
	v, err := r.read(statecache.Key{Address: address, Slot: slot, IsSlot: true}, value{})
	return v.word, err
}

func (r *run) Code(hash common.Hash) ([]byte, error) {
	if deployed, found := r.codes[hash]; found {
		return deployed, nil
	}
	owner := r.owners[hash]
	if hash == guessedHash(owner) && r.luck.Load() <= worstLuck {
		return guessedCode, nil
	}
	code, err := r.base.Code(hash)
	if err != nil {
		code = guessedCode
	}
	return code, r.note(want{statecache.Key{Address: owner}, hash}, err == nil)
}

func (r *run) JumpDests() vm.JumpDestCache { return r.base.JumpDests() }

func (r *run) SetAccount(address common.Address, nonce uint64, balance *uint256.Int, codeHash common.Hash) error {
	r.writes[statecache.Key{Address: address}] = value{codeHash, nonce, *balance}
	return nil
}

func (r *run) DeleteAccount(address common.Address) error {
	r.writes[statecache.Key{Address: address}] = value{}
	return nil
}

func (r *run) SetStorage(address common.Address, slot, word common.Hash) error {
	r.writes[statecache.Key{Address: address, Slot: slot, IsSlot: true}] = value{word: word}
	return nil
}

func (r *run) SetCode(hash common.Hash, code []byte) { r.codes[hash] = code }

func (*run) WipeStorage(common.Address) error { return nil }
func (*run) Root() (common.Hash, error)       { return common.Hash{}, nil }
