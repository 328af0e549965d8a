package azure

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/runtime"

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

// Classify turns an SDK error into a job.Fault: by the service's code, then by
// status, and otherwise as transient. The SDK's own text is never used, since it
// quotes URLs with their signatures. role is what a 403 most likely lacks.
func Classify(err error, doing, role string) error {
	if err == nil {
		return nil
	}
	if cause, ok := errors.AsType[*fault.Error](err); ok {
		wrapped := *cause
		wrapped.Message = fault.Redact(doing + ": " + cause.Message)
		return &wrapped
	}
	failure, ok := errors.AsType[*azcore.ResponseError](err)
	if !ok {
		return fault.New(fault.Transient, "%s: %v", doing, transport.WithoutURL(err))
	}
	r := readRefusal(failure)
	v, message := r.verdict(role), r.String()
	if v.hint != "" {
		message = v.hint + " (" + message + ")"
	}
	cause := fault.New(v.kind, "%s: %s", doing, message)
	cause.Cause, cause.RetryAfter = v.cause, transport.RetryAfter(failure.RawResponse.Header)
	return cause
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
	if cause, ok := errors.AsType[*fault.Error](err); ok && lacking && a.Key == "" && a.SAS != "" {
		cause.Cause = fault.OutsideSAS
	}
	return err
}

// refusal is an error's body, completed from its headers. An answer to HEAD has no body.
type refusal struct {
	status                         int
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
	return r
}

func (r refusal) verdict(role string) verdict {
	const remedy = "set " + config.SettingVersion + " to an older one, such as 2025-05-05"
	switch {
	case r.ofVersion():
		return permanent("the service does not know the version asked for: " + remedy)
	case r.bodiless && r.status == http.StatusBadRequest && (r.Code == "" || r.Code == "InvalidHeaderValue"):
		return permanent("the service may not know the version asked for: " + remedy)
	case r.Code == "CannotVerifyCopySource", r.CopySourceErrorCode != "":
		return judgeSource(r.CopySourceStatusCode, r.CopySourceErrorCode)
	}
	return judge(r.status, r.Code, role)
}

var aboutVersion = regexp.MustCompile(`(?i)\b(API|signed|REST) ?version`)

func (r refusal) ofVersion() bool {
	return strings.EqualFold(r.HeaderName, "x-ms-version") || r.QueryParameterName == "sv" ||
		aboutVersion.MatchString(r.Code+" "+r.Message+" "+r.AuthenticationErrorDetail) || r.Code == "UnsupportedRestVersion"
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
