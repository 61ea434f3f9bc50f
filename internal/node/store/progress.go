package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/syndtr/goleveldb/leveldb/storage"
)

const progressVersion = 1

// progress keeps a note, outside the database, of how far its journal was written.
// A journal that has lost its end looks just like a shorter one, and only this tells.
//
// The note is written after each batch and is not synced. So a killed process leaves
// it at or behind the journal's end. A power cut may leave it ahead, and then writes
// were indeed lost. It is safe for concurrent use.
type progress struct {
	mu   sync.Mutex
	file *os.File // nil if the store is read-only
	note progressNote
}

type progressNote struct {
	Version uint8
	End     journalEnd
	Head    uint64
}

// journalEnd describes all that was written to a journal.
type journalEnd struct {
	Journal, Bytes int64
	Checksum       uint32
}

func (e *journalEnd) add(written []byte) {
	e.Bytes += int64(len(written))
	e.Checksum = crc32.Update(e.Checksum, crc32.IEEETable, written)
}

func (p *progress) reach(end journalEnd) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.note.End = end
}

func (p *progress) setHead(number uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.note.Head = number
}

func (p *progress) save() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.note.Version = progressVersion
	data, err := binary.Append(nil, binary.BigEndian, p.note)
	if err == nil {
		_, err = p.file.WriteAt(binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)), 0)
	}
	return err
}

// loss is the end of a journal that is gone or damaged.
type loss struct {
	path string
	head uint64 // before the loss
}

// findLoss holds the journals from a number on against the last run's note. It returns
// nil if nothing is lost, or if there is no note that it can read.
func findLoss(dir string, files storage.Storage, firstJournal int64) (*loss, error) {
	data, err := os.ReadFile(filepath.Join(dir, progressFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var note progressNote
	size, err := binary.Decode(data, binary.BigEndian, &note)
	readable := err == nil && len(data) >= size+4 && binary.BigEndian.Uint32(data[size:]) == crc32.ChecksumIEEE(data[:size])
	if !readable || note.Version != progressVersion || note.End.Journal < firstJournal {
		return nil, nil
	}
	name := storage.FileDesc{Type: storage.TypeJournal, Num: note.End.Journal}
	lost := &loss{filepath.Join(dir, databaseDir, name.String()), note.Head}
	file, err := files.Open(name)
	if errors.Is(err, fs.ErrNotExist) {
		return lost, nil
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	checksum := crc32.NewIEEE()
	held, err := io.Copy(checksum, io.LimitReader(file, note.End.Bytes))
	if err != nil || held == note.End.Bytes && checksum.Sum32() == note.End.Checksum {
		return nil, err
	}
	return lost, nil
}

// refusal is for those who only read, and have no log to warn in.
func (l *loss) refusal() error {
	return fmt.Errorf("%s has lost its last writes, when the head was block %d; start the node once to go on with what is left", l.path, l.head)
}
