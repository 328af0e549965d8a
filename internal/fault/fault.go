// Package fault classifies errors, and keeps secrets out of their text.
package fault

import (
	"errors"
	"fmt"
	"time"
)

// Kind says what to do about a fault.
type Kind uint8

// The kinds. An error that is not a Fault is transient.
const (
	Transient   Kind = iota // try again later
	Conflict                // something is not as last seen: look again
	Denied                  // a role or firewall rule may still be on its way
	Permanent               // trying again cannot help
	NoContainer             // the container, share or bucket is missing
)

// Cause marks the few faults that there is a way round.
type Cause uint8

// The causes. The zero Cause is any other.
const (
	Immutable  Cause = iota + 1 // a policy or a hold forbids the change
	Leased                      // someone's lease forbids it
	Archived                    // the source or the destination is archived
	OfURL                       // the form of a URL may be to blame
	OutsideSAS                  // a SAS lacks the permission, and will never have it
)

// Error is an error that an adapter has classified.
type Error struct {
	Kind       Kind
	Cause      Cause
	Message    string
	RetryAfter time.Duration
}

func (f *Error) Error() string { return f.Message }

// New makes a Fault whose message holds no secret.
func New(kind Kind, format string, args ...any) *Error {
	return &Error{Kind: kind, Message: Redact(fmt.Sprintf(format, args...))}
}

// Is reports whether err is a fault of this kind.
func Is(err error, kind Kind) bool {
	classified, ok := errors.AsType[*Error](err)
	return ok && classified.Kind == kind
}

// CausedBy reports whether err is a fault with this cause.
func CausedBy(err error, cause Cause) bool {
	classified, ok := errors.AsType[*Error](err)
	return ok && classified.Cause == cause
}

// Refused reports an answer that trying the same again at once would not change.
func Refused(err error) bool { return Is(err, Denied) || Is(err, Permanent) }
