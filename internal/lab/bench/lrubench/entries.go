package lrubench

import "encoding/binary"

// A shape makes keys and values of one size. Size matters to the ratios: the
// floor is far lower when all of it fits in the processor's cache.
type shape[K comparable, V serialed] struct {
	setKey  func(key *K, id uint32)
	valueOf func(serial uint64) V
}

// A serialed value tells which put made it.
type serialed interface {
	comparable
	serial() uint64
}

// stateShape is the state cache's: a key of 53 bytes, and a value with a pointer
// that the collector must follow.
var stateShape = shape[stateKey, stateValue]{
	setKey: func(key *stateKey, id uint32) {
		binary.LittleEndian.PutUint32(key.address[:], id)
		binary.LittleEndian.PutUint32(key.slot[:], ^id)
		key.isSlot = id%2 == 0
	},
	valueOf: func(serial uint64) stateValue { return stateValue{accounts[uint8(serial)], serial} },
}

type stateKey struct {
	address [20]byte
	slot    [32]byte
	isSlot  bool
}

type stateValue struct {
	account *account
	touched uint64
}

func (v stateValue) serial() uint64 { return v.touched }

type account struct{ nonce uint64 }

// accounts are made beforehand, so that a put costs only what the cache spends.
var accounts = func() (all [256]*account) {
	for i := range all {
		all[i] = &account{uint64(i)}
	}
	return all
}()

// wordShape is the smallest: a machine word each, and no pointer.
var wordShape = shape[word, word]{
	setKey:  func(key *word, id uint32) { *key = word(id) },
	valueOf: func(serial uint64) word { return word(serial) },
}

type word uint64

func (w word) serial() uint64 { return uint64(w) }
