package lambda

import (
	"context"
	"fmt"
	"io"
	"sync"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azidentity"
	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/sts"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/storage/azure"
	"github.com/blobferry/blobferry/internal/storage/s3"
)

// New builds the handler from the settings, without a request. It logs to out.
func New(env func(name string) string, cloud aws.Config, out io.Writer) (Handler, error) {
	cfg, err := config.Load(env)
	if err != nil {
		return Handler{}, err
	}
	queues, err := app.OpenSQS(cfg.Settings, cloud)
	if err != nil {
		return Handler{}, err
	}
	a, err := app.New(cfg, federated(cfg.Identity, cloud), out)
	if err != nil {
		return Handler{}, err
	}
	a.Store.S3 = s3.New(cloud)
	a.LogWarnings()
	return Handler{Pipeline: a.Pipeline, Out: queues.Outlets(), Live: pipeline.NewSerialPlaces(true), Patient: pipeline.NewSerialPlaces(false)}, nil
}

// federated trades a token that STS signs for the function's role for an Entra ID one.
func federated(identity config.Identity, cloud aws.Config) azure.Credential {
	return sync.OnceValues(func() (azcore.TokenCredential, error) {
		if identity.TenantID == "" || identity.ClientID == "" {
			return nil, fmt.Errorf("on Lambda, set AZURE_TENANT_ID and AZURE_CLIENT_ID for federation, or %s", config.SettingConnection)
		}
		client := sts.NewFromConfig(cloud)
		assertion := func(ctx context.Context) (string, error) {
			token, err := client.GetWebIdentityToken(ctx, &sts.GetWebIdentityTokenInput{
				Audience: []string{"api://AzureADTokenExchange"}, SigningAlgorithm: new("RS256"), DurationSeconds: new(int32(300)),
			})
			if err != nil {
				return "", err
			}
			return aws.ToString(token.WebIdentityToken), nil
		}
		// The authority is the operator's own setting, so a request to vet it adds only delay.
		return azidentity.NewClientAssertionCredential(identity.TenantID, identity.ClientID, assertion,
			&azidentity.ClientAssertionCredentialOptions{DisableInstanceDiscovery: true})
	})
}
