package standin

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/ethdb"
)

// Database returns a go-ethereum database, in the hash scheme, that has the
// state's code and the paths of all its named keys. Blocks can be built on it if
// they access no other key, and delete none.
func (s *State) Database() ethdb.Database {
	s.markAll(accessed)
	defer s.markAll(0)
	var paths batch
	walk := s.walker(&paths, common.Hash{})
	walk.link(new(walk.top()), false)
	paths.hash()

	disk := rawdb.NewMemoryDatabase()
	for _, d := range paths.drafts {
		if d.wanted {
			rawdb.WriteLegacyTrieNode(disk, d.hash, paths.node(&d))
		}
	}
	for hash, code := range s.codes {
		rawdb.WriteCode(disk, hash, code)
	}
	return disk
}

func (s *State) markAll(m marks) {
	for _, account := range s.accounts.leaves {
		s.accounts.mark(account.key, m)
	}
	for _, storage := range s.storage {
		for _, slot := range storage.leaves {
			storage.mark(slot.key, m)
		}
	}
}
