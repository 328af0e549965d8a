package app

import (
	"context"
	"fmt"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
)

// loadAWS reads what the aws command does: the environment, and the shared files. It makes no request.
func loadAWS() (aws.Config, error) {
	cloud, err := config.LoadDefaultConfig(context.Background())
	if err != nil {
		return cloud, fmt.Errorf("reading the AWS configuration: %w", err)
	}
	return cloud, nil
}
