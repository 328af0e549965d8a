// Package fault classifies errors, and keeps secrets out of their text.
package fault

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/blobferry/blobferry/internal/code"
)

// Kind says what to do about a fault. It follows from the code.
type Kind uint8

// The kinds.
const (
	Permanent   Kind = iota // trying again cannot help
	Transient               // try again later
	Conflict                // something is not as last seen: look again
	Denied                  // a role or firewall rule may still be on its way
	NoContainer             // the container, share or bucket is missing
)

// kinds has every code that is not Permanent.
var kinds = map[code.Code]Kind{
	code.Unreachable: Transient, code.Throttled: Transient, code.ServiceError: Transient, code.InUse: Transient, code.Interrupted: Transient,
	code.PermissionMissing: Denied, code.SASLacksPermission: Denied, code.CredentialExpired: Denied,
	code.CredentialRefused: Denied, code.NotSignedIn: Denied, code.NetworkDenied: Denied, code.SourceUnreadable: Denied,
	code.Changed: Conflict, code.ContainerMissing: NoContainer,
}

// Error is an error with a code.
type Error struct {
	Code       code.Code
	Message    string
	RetryAfter time.Duration
	BlamesURL  bool // the form of a URL may be the cause
	OfSource   bool // a copy's source has refused the destination's service
	SecondTry  bool // the answer to a first try was lost, or was a server's error

	cause error
}

func (e *Error) Error() string { return e.Message }

func (e *Error) Unwrap() error { return e.cause }

// Kind says what to do about it.
func (e *Error) Kind() Kind { return kinds[e.Code] }

// Reason is the error as the reason of a result or a wait.
func (e *Error) Reason() code.Reason { return code.Reason{Code: e.Code, Text: e.Message} }

// New makes an Error whose message holds no secret.
func New(c code.Code, format string, args ...any) *Error {
	return &Error{Code: c, Message: Redact(fmt.Sprintf(format, args...))}
}

// Or gives a code to an error that has none.
func Or(c code.Code, err error) error {
	if _, coded := errors.AsType[*Error](err); coded || err == nil {
		return err
	}
	return &Error{Code: c, Message: err.Error(), cause: err}
}

// Of returns the code and the whole text of any error. One that no adapter has classified is tried again.
func Of(err error) *Error {
	of := Error{Code: code.Unreachable}
	if coded, ok := errors.AsType[*Error](err); ok {
		of = *coded
	} else if errors.Is(err, context.Canceled) {
		of.Code = code.Interrupted
	}
	of.Message = Redact(err.Error())
	return &of
}

// Reason is Error.Reason for any error.
func Reason(err error) code.Reason { return Of(err).Reason() }

// Is reports whether err is a fault of this kind.
func Is(err error, kind Kind) bool {
	coded, ok := errors.AsType[*Error](err)
	return ok && coded.Kind() == kind
}

// Has reports whether err is a fault with this code.
func Has(err error, c code.Code) bool {
	coded, ok := errors.AsType[*Error](err)
	return ok && coded.Code == c
}

// Refused reports an answer that trying the same again at once would not change.
func Refused(err error) bool { return Is(err, Denied) || Is(err, Permanent) }

// MayHaveLanded reports a request that can have had its effect in spite of the error.
func MayHaveLanded(err error) bool {
	if err == nil {
		return false
	}
	of := Of(err)
	unanswered := of.Kind() == Transient && of.Code != code.Throttled
	return unanswered || of.SecondTry
}
