package s3

import (
	"errors"
	"net/http"
	"regexp"
	"strings"

	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
)

func status(err error) int {
	if response, ok := errors.AsType[*awshttp.ResponseError](err); ok {
		return response.HTTPStatusCode()
	}
	return 0
}

// A region becomes part of a host name.
var regionName = regexp.MustCompile(`^[a-z0-9-]{1,32}$`)

// regionIn returns the region that a refusal says the bucket is in, or "".
func regionIn(err error) string {
	if response, ok := errors.AsType[*awshttp.ResponseError](err); ok {
		return regionName.FindString(response.Response.Header.Get("X-Amz-Bucket-Region"))
	}
	return ""
}

func (s *Source) region(at location.Location) string {
	known, _ := s.regions.Load(at.Container)
	if region, ok := known.(string); ok {
		return region
	}
	return s.client.Options().Region
}

func (s *Source) regionOf(at location.Location) func(*awss3.Options) {
	return func(o *awss3.Options) { o.Region = s.region(at) }
}

// inRegion runs a request, and once more if the answer names another region.
func (s *Source) inRegion(at location.Location, request func(region func(*awss3.Options)) error) error {
	asked := s.region(at)
	err := request(s.regionOf(at))
	if region := regionIn(err); region != "" && region != asked {
		s.regions.Store(at.Container, region)
		return request(s.regionOf(at))
	}
	return err
}

func classify(err error, verb string, at location.Location) error {
	var serviceCode, message string
	if refusal, ok := errors.AsType[smithy.APIError](err); ok {
		serviceCode, message = refusal.ErrorCode(), strings.ToLower(refusal.ErrorMessage())
	}
	why, hint := judge(status(err), serviceCode, message)
	if hint != "" {
		hint += ": "
	}
	return fault.New(why, "%s %s: %s%v", verb, at, hint, err)
}

func judge(status int, serviceCode, message string) (_ code.Code, hint string) {
	switch serviceCode {
	case "ExpiredToken", "TokenRefreshRequired", "InvalidToken":
		return code.CredentialExpired, "the AWS session token has expired or is not valid; renew the credentials"
	case "InvalidAccessKeyId", "SignatureDoesNotMatch":
		return code.CredentialRefused, "AWS does not accept the access key"
	case "RequestTimeTooSkewed", "RequestTimeout":
		return code.ServiceError, ""
	case "PermanentRedirect", "AuthorizationHeaderMalformed", "IllegalLocationConstraintException":
		status = http.StatusMovedPermanently
	}
	switch {
	case status == http.StatusNotFound:
		return code.ContainerMissing, "the bucket does not exist"
	case status == http.StatusMovedPermanently:
		return code.Redirected, "the bucket is in another region, which S3 did not name; run blobferry with that region as AWS_REGION"
	case status == http.StatusForbidden:
		return code.PermissionMissing, "grant s3:GetObject and s3:ListBucket to blobferry's role; a Requester Pays bucket is refused in the same words, and is not supported"
	case status == 0:
		return code.Unreachable, ""
	case status == http.StatusServiceUnavailable:
		return code.Throttled, ""
	case status != http.StatusBadRequest:
		return code.ServiceError, ""
	case strings.Contains(message, "server side encryption"):
		return code.CustomerKey, "the object is encrypted with a customer-provided key (SSE-C), which a presigned URL cannot carry"
	}
	return code.Refused, ""
}
