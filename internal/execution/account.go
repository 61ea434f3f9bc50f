package execution

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/holiman/uint256"
)

// account is the record of an address. Making an address warm is no access, so
// a record is not loaded until its values are needed.
type account struct {
	addr common.Address

	loaded         bool
	exists         bool
	selfDestructed bool // in this transaction
	// deleted says that the account was deleted at some time in this block. If it
	// is back, its storage began empty, and the store is not asked for it.
	deleted bool
	pending bool // it is in the state's pending list
	wipe    bool // the store still has the storage from before a deletion
	newCode bool // its code was set in this block

	used              bool    // it is in the state's uses
	changed, compared kindSet // in this step; see [State.noteChanges]

	warmIn, createdIn uint32 // numbers of transactions

	nonce uint64
	// balance is replaced and never written to, because the EVM keeps what
	// GetBalance returned while it changes the balance.
	balance  *uint256.Int
	codeHash common.Hash
	code     []byte // nil until it is needed

	slots        map[common.Hash]*slot
	lastSlot     *slot
	pendingSlots []*slot

	planned *plannedAccount // under a plan
}

func (a *account) isEmpty() bool {
	return a.nonce == 0 && a.balance.IsZero() && a.codeHash == types.EmptyCodeHash
}

// record returns an address's record, which need not be loaded.
func (s *State) record(addr common.Address) *account {
	if s.last != nil && s.last.addr == addr {
		return s.last
	}
	a := s.accounts[addr]
	if a == nil {
		a = s.newAccounts.New()
		a.addr, a.balance, a.codeHash = addr, common.U2560, types.EmptyCodeHash
		s.accounts[addr] = a
	}
	s.last = a
	return a
}

// account accesses an account. One that does not exist has empty values.
func (s *State) account(addr common.Address) *account {
	a := s.record(addr)
	s.useAccount(a)
	if !a.loaded && s.err == nil {
		a.loaded = s.ok(s.loadAccount(a))
	}
	return a
}

func (s *State) loadAccount(a *account) error {
	if s.step != nil {
		return s.step.loadAccount(a)
	}
	return a.loadFrom(s.store)
}

func (a *account) loadFrom(store Store) error {
	stored, err := store.Account(a.addr)
	if err == nil && stored != nil {
		a.exists, a.nonce, a.balance, a.codeHash = true, stored.Nonce, stored.Balance, common.Hash(stored.CodeHash)
	}
	return err
}

// existing accesses an account, and creates it if there is none.
func (s *State) existing(addr common.Address) *account {
	a := s.account(addr)
	if !a.exists {
		a.exists = true
		s.log(change{kind: created, account: a})
	}
	return a
}

// Touch accesses an account.
func (s *State) Touch(addr common.Address) { s.account(addr) }

// Exist reports whether an account exists, as it still does for the rest of the
// transaction in which it self-destructs.
func (s *State) Exist(addr common.Address) bool { return s.account(addr).exists }

// Empty reports whether an account has no nonce, balance or code.
func (s *State) Empty(addr common.Address) bool { return s.account(addr).isEmpty() }

// CreateAccount creates an empty account where there is none.
func (s *State) CreateAccount(addr common.Address) { s.existing(addr) }

// CreateContract notes that this transaction deploys a contract at an address.
func (s *State) CreateContract(addr common.Address) {
	if a := s.account(addr); a.createdIn != s.tx.number {
		a.createdIn = s.tx.number
		s.log(change{kind: deployed, account: a})
	}
}

// IsNewContract reports whether this transaction has deployed the contract.
func (s *State) IsNewContract(addr common.Address) bool {
	return s.account(addr).createdIn == s.tx.number
}

// SelfDestruct marks an account for deletion at the end of the transaction.
func (s *State) SelfDestruct(addr common.Address) {
	if a := s.account(addr); a.exists && !a.selfDestructed {
		a.selfDestructed = true
		s.log(change{kind: selfDestructed, account: a})
	}
}

// HasSelfDestructed reports whether the account is so marked.
func (s *State) HasSelfDestructed(addr common.Address) bool { return s.account(addr).selfDestructed }

// GetNonce returns an account's nonce.
func (s *State) GetNonce(addr common.Address) uint64 { return s.account(addr).nonce }

// SetNonce sets an account's nonce.
func (s *State) SetNonce(addr common.Address, nonce uint64, _ tracing.NonceChangeReason) {
	a := s.existing(addr)
	s.log(change{kind: nonceSet, account: a, number: a.nonce})
	a.nonce = nonce
}

// GetBalance returns an account's balance, which the caller must not modify.
func (s *State) GetBalance(addr common.Address) *uint256.Int { return s.account(addr).balance }

// SetBalance sets an account's balance.
func (s *State) SetBalance(addr common.Address, balance *uint256.Int) {
	s.setBalance(s.existing(addr), s.newBalances.New().Set(balance))
}

func (s *State) setBalance(a *account, balance *uint256.Int) {
	s.log(change{kind: balanceSet, account: a, balance: a.balance})
	a.balance = balance
}

// AddBalance adds to an account's balance, and returns what that was.
func (s *State) AddBalance(addr common.Address, amount *uint256.Int, _ tracing.BalanceChangeReason) uint256.Int {
	a := s.existing(addr)
	before := *a.balance
	if !amount.IsZero() {
		s.setBalance(a, s.newBalances.New().Add(a.balance, amount))
	} else if a.isEmpty() {
		s.touch(a)
	}
	return before
}

// SubBalance takes from an account's balance, and returns what that was.
func (s *State) SubBalance(addr common.Address, amount *uint256.Int, _ tracing.BalanceChangeReason) uint256.Int {
	a := s.existing(addr)
	before := *a.balance
	if !amount.IsZero() {
		s.setBalance(a, s.newBalances.New().Sub(a.balance, amount))
	}
	return before
}

var ripemd = common.Address{19: 3}

// touch marks an empty account, so that EIP-161 deletes it. Mainnet's block
// 2,675,119 deleted the RIPEMD precompile's account although the touch was
// reverted, and that has been the rule for this one address since.
func (s *State) touch(a *account) {
	s.log(change{kind: touched, account: a})
	if a.addr == ripemd {
		s.tx.touchedRIPEMD = true
	}
}
