package store

import (
	"crypto/ecdsa"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/p2p/enode"
	"github.com/syndtr/goleveldb/leveldb"
)

// readNodeKey returns nil if the directory has no key.
func readNodeKey(dir string) (*ecdsa.PrivateKey, error) {
	path := filepath.Join(dir, nodeKeyFile)
	key, err := crypto.LoadECDSA(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case errors.As(err, new(*fs.PathError)):
		return nil, explain(dir, err)
	case err != nil:
		return nil, fmt.Errorf("%s is damaged; delete it, and the node will make a new key and have a new enode URL (%w)", path, err)
	}
	return key, nil
}

// NodeKey returns the key that identifies the node to its peers, and makes it the
// first time. Almost any 64 digits are a key, so only the last run's id shows that the
// file has changed. That is a warning, since the user may have meant it.
func (s *Store) NodeKey() (*ecdsa.PrivateKey, error) {
	path := filepath.Join(s.dir, nodeKeyFile)
	key, err := readNodeKey(s.dir)
	if err != nil {
		return nil, err
	}
	if key == nil {
		if key, err = crypto.GenerateKey(); err == nil {
			err = writeFile(path, hex.AppendEncode(nil, crypto.FromECDSA(key)))
		}
		if err != nil {
			return nil, explain(s.dir, fmt.Errorf("%s: %w", nodeKeyFile, err))
		}
	}
	id := enode.PubkeyToIDV4(&key.PublicKey)
	last, found := read[enode.ID](s, tableNodeID.key())
	if last == id {
		return key, nil
	}
	if found {
		s.log.Warn("The node's key was lost or has changed: peers need its new enode URL", "file", path, "was", last.String(), "is", id.String())
	}
	batch := new(leveldb.Batch)
	put(s, batch, tableNodeID.key(), id)
	return key, s.write(batch, false)
}
