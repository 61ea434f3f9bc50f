package fileset

import (
	"fmt"
	"path/filepath"

	"github.com/shallownode/shallownode/internal/formats/record"
)

// Kind is what a set of files amounts to.
type Kind int

// The kinds. Where a folder holds several, the later one here is read.
const (
	Trace     Kind = iota + 1 // which state blocks accessed, without the state
	Chain                     // blocks from genesis on
	Witnessed                 // blocks and their witnesses
)

func (k Kind) String() string {
	return [...]string{"nothing", "a trace", "a chain", "blocks with witnesses"}[k]
}

// kind returns what the file would make of a set on its own. Blocks in JSON
// with no witnesses are lists of transactions, and requests are nothing.
func (f *File) kind() Kind {
	switch {
	case f.unread != nil, f.Content == record.Genesis, f.Content == record.Empty, f.Content == record.PayloadRequests, f.onlyAddresses && !f.named:
		return 0
	case f.Content.HasWitnesses():
		return Witnessed
	case f.Content == record.Blocks && f.Encoding != JSON:
		return Chain
	}
	return Trace
}

const requestsAlone = "engine_newPayload requests, which are read only with their blocks' witnesses"

// chooseKind sets the Kind, and drops the files that have no part in it.
func (s *Set) chooseKind() error {
	var decisive *File
	found, held := s.Files, make(map[record.Content]bool)
	for _, f := range found {
		if f.kind() > s.Kind {
			s.Kind, decisive = f.kind(), f
		}
		held[f.Content] = held[f.Content] || f.kind() != 0
	}
	s.Files = nil
	for _, f := range found {
		if f.Content == record.Empty && held[record.Blocks] && s.Kind != Witnessed && witnessName.MatchString(filepath.Base(f.Name)) {
			f.unread = &unreadError{reason: "it is named like a witness, but holds nothing", like: likeWitnessByName}
		}
		if f.unread == nil && f.listing != nil {
			f.listing.Format = f.Format()
		}
		var err error
		switch {
		case f.unread != nil && s.wouldMiss(f.unread.like, held):
			err = fmt.Errorf("%s: %w. To leave it out, name only the other files", f.Name, f.unread)
		case f.unread != nil:
			s.passOver(f, f.unread.reason)
		case s.takes(f, held):
			s.Files = append(s.Files, f)
		case f.Content == record.Genesis && s.Kind > Trace:
			s.geneses = append(s.geneses, f)
		case f.named && f.kind() != 0:
			err = fmt.Errorf("%s holds %s and %s holds %s, which cannot be read together", f.Name, f.Format(), decisive.Name, decisive.Format())
		case f.Content == record.PayloadRequests && f.named:
			err = fmt.Errorf("%s: %s", f.Name, requestsAlone)
		case f.Content == record.PayloadRequests:
			s.passOver(f, requestsAlone)
		case f.onlyAddresses:
			s.passOver(f, "a list of addresses")
		default:
			s.passOver(f, fmt.Sprintf("%s, while reading %s", f.Format(), s.Kind))
		}
		if err := f.Refuse(err); err != nil {
			return err
		}
	}
	return nil
}

// takes reports whether the file has a part in the set, which holds the given contents.
func (s *Set) takes(f *File, held map[record.Content]bool) bool {
	switch s.Kind {
	case Witnessed:
		return f.Content.HasWitnesses() || f.Content.HasBareBlocks()
	case Trace:
		return f.kind() == Trace || f.Content == record.Empty || f.onlyAddresses && held[record.AccessLists]
	}
	return s.Kind == Chain && f.kind() == Chain
}

// wouldMiss reports whether the outcome could be wrong without an unread file.
// Among witnesses that are read it cannot: each block must have its own.
func (s *Set) wouldMiss(like likeness, held map[record.Content]bool) bool {
	switch like {
	case likeAccesses:
		return s.Kind <= Trace
	case likeWitnessByName:
		return s.Kind != Witnessed && held[record.Blocks]
	case likeWitness:
		return s.Kind != Witnessed
	}
	return false
}
