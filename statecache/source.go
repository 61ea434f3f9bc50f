package statecache

import (
	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
)

// Source returns a source of the cache's trie nodes and code, which asks rest for
// whatever the cache lacks. With a stripped witness as the rest, it holds all
// that a full witness does.
//
// A source is asked for storage by the hash of an address, which a cache cannot
// look up, so it covers the storage of those accounts only that keys name.
func (c *Cache) Source(keys []Key, rest proof.Source) proof.Source {
	tries := map[common.Hash]proof.Trie{{}: c.trie}
	for _, key := range keys {
		if a := c.account(key.Address); a != nil && a.storage != nil {
			tries[a.key] = a.storage.trie
		}
	}
	return &cacheSource{rest, c, tries}
}

type cacheSource struct {
	proof.Source
	cache *Cache
	tries map[common.Hash]proof.Trie // by owner
}

func (s *cacheSource) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	if enc := s.tries[owner].Held(path); enc != nil && keccak.Sum(enc) == hash {
		return enc, nil
	}
	return s.Source.Node(owner, path, hash)
}

func (s *cacheSource) Code(hash common.Hash) ([]byte, error) {
	if code, cached := s.cache.Code(hash); cached {
		return code, nil
	}
	return s.Source.Code(hash)
}
