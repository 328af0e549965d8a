package s3

import (
	"cmp"
	"context"
	"sync"

	"github.com/aws/aws-sdk-go-v2/aws"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
)

// Lazy makes the Source at its first use, so that a process which never reads S3 does not look for AWS's settings.
func Lazy(load func() (aws.Config, error)) func(context.Context) (*Source, error) {
	open := sync.OnceValues(func() (*Source, error) {
		cloud, err := load()
		cloud.Region = cmp.Or(cloud.Region, "us-east-1") // a bucket elsewhere says where it is
		return New(cloud), err
	})
	return func(ctx context.Context) (*Source, error) {
		source, err := open()
		if err != nil {
			return nil, fault.New(code.NotConfigured, "%v", err)
		}
		if credentials := source.client.Options().Credentials; credentials != nil {
			if _, err := credentials.Retrieve(ctx); err != nil {
				return nil, fault.New(code.NotSignedIn, "there are no AWS credentials to read S3 with; sign in as for the aws command, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY: %v", err)
			}
		}
		return source, nil
	}
}
