package azure

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/runtime"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/transport"
)

// Code returns the service's error code, or "".
func Code(err error) string {
	if response, ok := errors.AsType[*azcore.ResponseError](err); ok {
		return response.ErrorCode
	}
	return ""
}

// Status returns the HTTP status of the service's refusal, or 0.
func Status(err error) int {
	if response, ok := errors.AsType[*azcore.ResponseError](err); ok {
		return response.StatusCode
	}
	return 0
}

// Classify turns an SDK error into a fault.Error: by the service's code, then by
// status, and otherwise as transient. The SDK's own text is never used, since it
// quotes URLs with their signatures. role is what a 403 most likely lacks.
func Classify(err error, doing, role string) error {
	if err == nil {
		return nil
	}
	if coded, ok := errors.AsType[*fault.Error](err); ok {
		wrapped := *coded
		wrapped.Message = fault.Redact(doing + ": " + coded.Message)
		return &wrapped
	}
	failure, ok := errors.AsType[*azcore.ResponseError](err)
	if !ok {
		return fault.New(fault.Of(err).Code, "%s: %v", doing, transport.WithoutURL(err))
	}
	r := readRefusal(failure)
	v, message := r.verdict(role), r.String()
	if v.hint != "" {
		message = v.hint + " (" + message + ")"
	}
	classified := fault.New(v.code, "%s: %s", doing, message)
	classified.RetryAfter, classified.BlamesURL = transport.RetryAfter(failure.RawResponse.Header), r.blamesURL(v)
	classified.OfSource, classified.SecondTry = r.ofSource(), callOf(failure.RawResponse.Request).tries > 1
	return classified
}

// NotCreated classifies the failure to create a container or a share. Its absence comes
// first: a SAS for one container can never create it, whatever the refusal suggests.
func NotCreated(err error, kind string, at location.Location, role string) error {
	return Classify(err, fmt.Sprintf("the %s %s does not exist; create it, or check its name. Creating it here failed", kind, at.Container), role)
}

// Classify is the function of that name, and marks what a SAS will never allow. A role may yet arrive.
func (a Access) Classify(err error, doing, role string) error {
	lacking := Code(err) == "AuthorizationPermissionMismatch" || Code(err) == "AuthorizationResourceTypeMismatch"
	err = Classify(err, doing, role)
	bySAS := a.Key == "" && a.SAS != ""
	if lacking && bySAS && fault.Has(err, code.PermissionMissing) {
		return fault.New(code.SASLacksPermission, "%v", err)
	}
	return err
}

// refusal is an error's body, completed from its headers. An answer to HEAD has no body.
type refusal struct {
	status                         int
	expired                        string // which SAS has run out and when, if one has
	bodiless                       bool
	Code, Message                  string
	HeaderName, QueryParameterName string
	AuthenticationErrorDetail      string

	CopySourceStatusCode                        int
	CopySourceErrorCode, CopySourceErrorMessage string
}

func readRefusal(failure *azcore.ResponseError) (r refusal) {
	payload, _ := runtime.Payload(failure.RawResponse)
	_ = xml.Unmarshal(payload, &r) // a gateway's page says nothing of use
	h := failure.RawResponse.Header
	r.status, r.bodiless, r.Code = failure.StatusCode, len(payload) == 0, cmp.Or(failure.ErrorCode, r.Code)
	sourceStatus, _ := strconv.Atoi(h.Get("X-Ms-Copy-Source-Status-Code"))
	r.CopySourceStatusCode = cmp.Or(sourceStatus, r.CopySourceStatusCode, r.status)
	r.CopySourceErrorCode = cmp.Or(h.Get("X-Ms-Copy-Source-Error-Code"), r.CopySourceErrorCode)
	if r.CopySourceStatusCode == http.StatusForbidden || r.CopySourceStatusCode == http.StatusUnauthorized {
		r.expired = r.expiry(failure.RawResponse.Request)
	}
	return r
}

// expiry reads the SAS itself. The service has one code for a wrong signature and an expired one, and an answer to HEAD says no more.
func (r refusal) expiry(request *http.Request) string {
	query := request.URL.RawQuery
	if r.ofSource() {
		_, query, _ = strings.Cut(strings.Join(request.Header["x-ms-copy-source"], ""), "?") //nolint:staticcheck // the SDK's own spelling
	}
	if e := config.ExpiryOf(query, callOf(request).accounts); e.Passed(time.Now()) {
		return e.Describe(time.Now())
	}
	return ""
}

func (r refusal) ofSource() bool {
	return r.Code == "CannotVerifyCopySource" || r.CopySourceErrorCode != ""
}

func (r refusal) blamesURL(v verdict) bool {
	switch {
	case v.code == code.VersionRefused, v.code == code.CredentialExpired:
		return false
	case r.ofSource():
		return r.CopySourceStatusCode == http.StatusBadRequest || v.code == code.SourceUnreadable || slices.Contains(ofURL, r.CopySourceErrorCode)
	}
	return slices.Contains(ofURL, r.Code)
}

func (r refusal) verdict(role string) verdict {
	const remedy = "set " + config.SettingVersion + " to an older one, such as 2025-05-05"
	unexplained := r.bodiless && (r.Code == "" || r.Code == "InvalidHeaderValue")
	switch {
	case r.expired != "":
		return verdict{code.CredentialExpired, r.expired}
	case r.ofVersion():
		return verdict{code.VersionRefused, "the service does not know the version asked for: " + remedy}
	case unexplained && r.status == http.StatusBadRequest:
		return verdict{code.VersionRefused, "the service may not know the version asked for: " + remedy}
	case r.ofSource():
		return judgeSource(r.CopySourceStatusCode, r.CopySourceErrorCode)
	}
	return judge(r.status, r.Code, role)
}

var aboutVersion = regexp.MustCompile(`(?i)(\b|Unsupported)(API|signed|REST) ?version`)

func (r refusal) ofVersion() bool {
	named := strings.EqualFold(r.HeaderName, "x-ms-version") || r.QueryParameterName == "sv"
	return named || aboutVersion.MatchString(r.Code+" "+r.Message+" "+r.AuthenticationErrorDetail)
}

// String keeps each message's first line only: the rest is a request ID and a time.
func (r refusal) String() string {
	firstLine := func(text string) string {
		line, _, _ := strings.Cut(text, "\n")
		return fmt.Sprintf("%.300s", line)
	}
	text := fmt.Sprintf("%d %s %s %.64s", r.status, r.Code, firstLine(r.Message), r.HeaderName+r.QueryParameterName)
	if r.CopySourceErrorCode != "" {
		text = fmt.Sprintf("%s; the source answered %d %.64s %s", strings.TrimSpace(text), r.CopySourceStatusCode, r.CopySourceErrorCode, firstLine(r.CopySourceErrorMessage))
	}
	return strings.Join(strings.Fields(text), " ")
}
