package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/ethereum/go-ethereum/common"
)

const beaconVersion = 1

// Beacon is what a light client keeps for its next start.
type Beacon struct {
	// Given is the user's checkpoint from which the rest descends, or zero for the built-in one.
	Given common.Hash `json:"given"`
	// Checkpoint is the root of the newest beacon block to start from, and Committee
	// that of the sync committee at its Slot.
	Checkpoint common.Hash `json:"checkpoint"`
	Committee  common.Hash `json:"committee"`
	Slot       uint64      `json:"slot"`
	// HeadSlot is that of the newest signed head.
	HeadSlot uint64 `json:"head_slot"`
}

func (b Beacon) sum() uint32 {
	return crc32.ChecksumIEEE(fmt.Appendf(nil, "%s %s %s %d %d", b.Given, b.Checkpoint, b.Committee, b.Slot, b.HeadSlot))
}

type beaconRecord struct {
	Version int `json:"version"`
	Beacon
	CRC uint32 `json:"crc"`
}

// BeaconFile is the path of the file that holds a Beacon.
type BeaconFile string

// BeaconFileIn returns a data directory's.
func BeaconFileIn(dir string) BeaconFile { return BeaconFile(filepath.Join(dir, "beacon.json")) }

// Read returns zero if there is no file, and with an error.
func (f BeaconFile) Read() (Beacon, error) {
	text, err := os.ReadFile(string(f))
	if errors.Is(err, fs.ErrNotExist) {
		return Beacon{}, nil
	} else if err != nil {
		return Beacon{}, err
	}
	var record beaconRecord
	switch err := json.Unmarshal(text, &record); {
	case record.Version > beaconVersion:
		return Beacon{}, fmt.Errorf("%s has version %d, and this program reads version %d", f, record.Version, beaconVersion)
	case err != nil || record.Version != beaconVersion || record.CRC != record.sum():
		return Beacon{}, fmt.Errorf("%s is damaged", f)
	}
	return record.Beacon, nil
}

// Write replaces the file, whole or not at all.
func (f BeaconFile) Write(b Beacon) error {
	text, err := json.MarshalIndent(beaconRecord{beaconVersion, b, b.sum()}, "", "  ")
	if err != nil {
		return err
	}
	return writeFile(string(f), append(text, '\n'))
}
