package protocol

import (
	"context"
	"io"
	"sync"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

const (
	// partsAhead is the number of a snapshot's parts that are on their way while
	// one is read.
	partsAhead = 4
	// wholeFormat is the first byte of a snapshot that can only be verified whole.
	// A node may still have one from release 1, and sends it in parts like any other.
	wholeFormat = 1
)

// Download reads a snapshot as it arrives, so that it need never be in memory
// whole. It is not safe for concurrent use.
type Download struct {
	peer     *Peer
	fetch    func(offset uint64) (SnapshotPart, error)
	ahead    int
	cancel   context.CancelFunc
	fetchers sync.WaitGroup

	asked   uint64 // the offset of the next part to ask for
	awaited []chan fetchedPart
	part    SnapshotPart // what is left of the one in hand
	bytes   int
	whole   bool // it has wholeFormat
	err     error
}

type fetchedPart struct {
	SnapshotPart
	err error
}

// Snapshot returns the snapshot of a checkpoint's cache. Nothing is asked for
// until it is read. The caller must close the Download.
func (p *Peer) Snapshot(ctx context.Context, block blockid.Ref) *Download {
	ctx, cancel := context.WithCancel(ctx)
	if p.Version() == Version1 {
		return &Download{peer: p, cancel: cancel, ahead: 1, fetch: func(uint64) (SnapshotPart, error) {
			whole, err := p.call(ctx, codeGetSnapshot, encode(block), MaxWholeSnapshot)
			return SnapshotPart{Data: whole, Last: true}, err
		}}
	}
	return &Download{peer: p, cancel: cancel, ahead: partsAhead, fetch: func(offset uint64) (SnapshotPart, error) {
		part, err := ask[SnapshotPart](ctx, p, codeGetSnapshot, encode(GetSnapshotPart{block, offset}), SnapshotPartBytes+envelope)
		if err == nil && !part.Last && len(part.Data) != SnapshotPartBytes {
			// Short parts would let a peer keep a download alive for ever.
			err = p.Blame(Faultf("a part of a snapshot has %d bytes: want %d", len(part.Data), SnapshotPartBytes))
		}
		return part, err
	}}
}

// Read implements io.Reader.
func (d *Download) Read(buf []byte) (int, error) {
	for len(d.part.Data) == 0 && d.err == nil {
		if d.part.Last {
			return 0, io.EOF
		}
		d.awaitPart()
	}
	if d.err != nil {
		return 0, d.err
	}
	n := copy(buf, d.part.Data)
	d.part.Data, d.bytes = d.part.Data[n:], d.bytes+n
	return n, nil
}

func (d *Download) awaitPart() {
	for len(d.awaited) < d.ahead {
		offset, fetched := d.asked, make(chan fetchedPart, 1)
		d.asked, d.awaited = d.asked+SnapshotPartBytes, append(d.awaited, fetched)
		d.fetchers.Go(func() {
			part, err := d.fetch(offset)
			fetched <- fetchedPart{part, err}
		})
	}
	next := <-d.awaited[0]
	d.part, d.err, d.awaited = next.SnapshotPart, next.err, d.awaited[1:]
	if d.bytes == 0 && len(d.part.Data) > 0 {
		d.whole = d.part.Data[0] == wholeFormat
	}
	if d.whole && d.bytes+len(d.part.Data) > MaxWholeSnapshot {
		d.err = d.peer.Blame(Faultf("a snapshot of format %d with more than %d bytes", wholeFormat, MaxWholeSnapshot))
	}
}

// Bytes returns how much has been read.
func (d *Download) Bytes() int { return d.bytes }

// Err returns why the peer did not deliver, or nil. It tells a snapshot that
// did not arrive from one that is false.
func (d *Download) Err() error { return d.err }

// Close abandons the parts that are on their way.
func (d *Download) Close() {
	d.cancel()
	d.fetchers.Wait()
}
