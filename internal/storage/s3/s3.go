// Package s3 adapts Amazon S3 as a source. Azure pulls each object from a
// presigned URL, so no bytes pass through blobferry.
package s3

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// maxGrant is the limit of Signature Version 4.
const maxGrant = 7 * 24 * time.Hour

// Source implements storage.Presigner.
type Source struct {
	client    *awss3.Client
	presigner *awss3.PresignClient
	regions   sync.Map // of the buckets that have turned out to be in another
}

// New makes a Source, without a request.
func New(cfg aws.Config) *Source {
	client := awss3.NewFromConfig(cfg, func(o *awss3.Options) {
		o.UsePathStyle = o.BaseEndpoint != nil
		// A checksum mode would become a signed header, which Azure does not send.
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
	})
	return &Source{client: client, presigner: awss3.NewPresignClient(client)}
}

// Grant implements storage.Source.
func (s *Source) Grant(ctx context.Context, at location.Location, life time.Duration, _ bool) (location.Secret, error) {
	return s.Presign(ctx, at, life, "", "")
}

// Presign implements storage.Presigner.
func (s *Source) Presign(ctx context.Context, at location.Location, life time.Duration, stamp object.Stamp, author object.Author) (location.Secret, error) {
	request, err := s.presigner.PresignGetObject(ctx, &awss3.GetObjectInput{Bucket: &at.Container, Key: &at.Name},
		awss3.WithPresignExpires(min(life, maxGrant)), awss3.WithPresignClientFromClientOptions(s.regionOf(at), withStamp(stamp, author)))
	if err != nil {
		return "", classify(err, "signing a URL for", at)
	}
	return location.Secret(request.URL), nil
}

func withStamp(stamp object.Stamp, author object.Author) func(*awss3.Options) {
	add := func(ctx context.Context, in middleware.BuildInput, next middleware.BuildHandler) (middleware.BuildOutput, middleware.Metadata, error) {
		if request, ok := in.Request.(*smithyhttp.Request); ok && stamp != "" {
			request.URL.RawQuery = strings.TrimPrefix(request.URL.RawQuery+"&"+stamp.Query(author), "&")
		}
		return next.HandleBuild(ctx, in)
	}
	return awss3.WithAPIOptions(func(stack *middleware.Stack) error {
		return stack.Build.Add(middleware.BuildMiddlewareFunc("stamp", add), middleware.After)
	})
}

// identity is the URL that Azure records, which depends on the bucket's endpoint.
func (s *Source) identity(ctx context.Context, at location.Location) (string, error) {
	address, err := s.Grant(ctx, at, time.Minute, false)
	return location.Identity(string(address)), err
}

// Stat implements storage.Source.
func (s *Source) Stat(ctx context.Context, at location.Location) (props object.Props, err error) {
	head, err := s.head(ctx, at)
	switch {
	case status(err) == http.StatusNotFound:
		// HEAD answers a missing bucket and a missing key alike; a listing tells them apart.
		if _, err := s.List(ctx, at, object.PageRequest{Limit: 1}); err != nil {
			return props, err
		}
	case err != nil:
		return props, classify(err, "reading", at)
	default:
		props = object.Props{
			Exists: true, ETag: object.ETag(aws.ToString(head.ETag)), Size: aws.ToInt64(head.ContentLength), Modified: aws.ToTime(head.LastModified),
			Offline: offline(at, head), Metadata: forAzure(head.Metadata), Headers: object.Headers{
				ContentType: aws.ToString(head.ContentType), ContentEncoding: aws.ToString(head.ContentEncoding), ContentLanguage: aws.ToString(head.ContentLanguage),
				ContentDisposition: aws.ToString(head.ContentDisposition), CacheControl: aws.ToString(head.CacheControl),
			},
		}
	}
	props.Foreign = true
	props.Identity, err = s.identity(ctx, at)
	return props, err
}

// head asks again with GET when it is refused, since only a body gives the cause.
func (s *Source) head(ctx context.Context, at location.Location) (head *awss3.HeadObjectOutput, err error) {
	err = s.inRegion(at, func(region func(*awss3.Options)) (err error) {
		head, err = s.client.HeadObject(ctx, &awss3.HeadObjectInput{Bucket: &at.Container, Key: &at.Name}, region)
		answer := status(err)
		redirected := answer < 400 && regionIn(err) != ""
		if answer < 300 || answer > http.StatusForbidden || redirected {
			return err
		}
		object, explained := s.client.GetObject(ctx, &awss3.GetObjectInput{Bucket: &at.Container, Key: &at.Name, Range: new("bytes=0-0")}, region)
		if explained == nil {
			_ = object.Body.Close()
		} else if status(explained) == status(err) || regionIn(explained) != "" {
			return explained
		}
		return err
	})
	return head, err
}

func offline(at location.Location, head *awss3.HeadObjectOutput) string {
	class, restore := head.StorageClass, aws.ToString(head.Restore)
	archived := class == types.StorageClassGlacier || class == types.StorageClassDeepArchive || head.ArchiveStatus != ""
	where := strings.TrimSpace(fmt.Sprintf("%s %s", class, head.ArchiveStatus))
	switch {
	case !archived, strings.Contains(restore, `ongoing-request="false"`):
		return ""
	case strings.Contains(restore, `ongoing-request="true"`):
		return fmt.Sprintf("%s is in the %s storage class, and a restore is under way; retry once that has ended", at, where)
	}
	return fmt.Sprintf("%s is in the %s storage class, and no restore has been started; restore it first", at, where)
}

// List implements plan.Lister. Keys come escaped, since XML cannot hold every character of one.
func (s *Source) List(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Page, error) {
	input := &awss3.ListObjectsV2Input{
		Bucket: &prefix.Container, Prefix: &prefix.Name, EncodingType: types.EncodingTypeUrl,
		MaxKeys: new(int32(min(request.Limit, 1000))), //nolint:gosec // at most 1,000
	}
	if request.Marker != "" {
		input.ContinuationToken = &request.Marker
	}
	var response *awss3.ListObjectsV2Output
	err := s.inRegion(prefix, func(region func(*awss3.Options)) (err error) {
		response, err = s.client.ListObjectsV2(ctx, input, region)
		return err
	})
	if err != nil {
		return object.Page{}, classify(err, "listing", prefix)
	}
	page := object.Page{Next: aws.ToString(response.NextContinuationToken)}
	for _, listed := range response.Contents {
		key := aws.ToString(listed.Key)
		if unescaped, err := url.QueryUnescape(key); err == nil && response.EncodingType == types.EncodingTypeUrl {
			key = unescaped
		}
		entry := object.Entry{Name: strings.TrimPrefix(key, prefix.Name), Props: object.Props{
			Exists: true, Foreign: true, ETag: object.ETag(aws.ToString(listed.ETag)), Size: aws.ToInt64(listed.Size), Modified: aws.ToTime(listed.LastModified),
		}}
		entry.Identity, err = s.identity(ctx, prefix.Join(entry.Name))
		if err != nil {
			return object.Page{}, err
		}
		page.Entries = append(page.Entries, entry)
	}
	return page, nil
}
