// Package app wires a configuration into the parts that every host shares.
package app

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"go.uber.org/zap/zapcore"

	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/promotion"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/storage"
	"github.com/blobferry/blobferry/internal/storage/azure"
	"github.com/blobferry/blobferry/internal/storage/azureblob"
	"github.com/blobferry/blobferry/internal/storage/azurefile"
	"github.com/blobferry/blobferry/internal/storage/s3"
	"github.com/blobferry/blobferry/internal/storage/web"
)

// App is a pipeline over real storage.
type App struct {
	*pipeline.Pipeline
	Store *storage.Store
}

// New makes an App that logs to out. It makes no request.
func New(cfg *config.Config, credential azcore.TokenCredential, out io.Writer) (*App, error) {
	level, err := zapcore.ParseLevel(cfg.LogLevel)
	if err != nil {
		return nil, fmt.Errorf("%s must be debug, info, warn or error", config.SettingLogLevel)
	}
	store := &storage.Store{Store: azureblob.New(cfg, credential), Files: azurefile.New(cfg, credential), Web: web.Source{}}
	store.S3 = storage.Lazy[*s3.Source](s3.Lazy(loadAWS))
	own := stateStore(cfg, credential)
	p := &pipeline.Pipeline{
		Config: cfg, Lister: store, Feeds: store, Log: pipeline.NewLogger(out, level),
		Checkpoints: feed.Checkpoints{Folder: cfg.StateFolder(location.CheckpointContainer), Shelf: own},
		Copier:      &copier.Copier{Store: store, Histories: store, Policy: cfg.Policy, Now: time.Now},
	}
	if folder := cfg.StateFolder(location.RunContainer); !folder.IsZero() {
		p.Runs = &runs.Store{Blobs: own, Folder: folder, RuleFolder: p.Checkpoints.Folder.Join("rules/"), Now: time.Now, Parallel: cfg.Policy.Parallel, TempFolder: os.TempDir()}
		p.Promotions = &promotion.Store{Blobs: own, Folder: p.Checkpoints.Folder.Join("promotions/"), Now: time.Now}
		p.Brakes = &brake.Store{Blobs: own, Folder: p.Checkpoints.Folder.Join("brakes/"), Now: time.Now, Parallel: 8 * cfg.Policy.Parallel}
	}
	return &App{Store: store, Pipeline: p}, nil
}

// stateStore is apart from the jobs' store, so that the queue's credential serves no copy.
func stateStore(cfg *config.Config, credential azcore.TokenCredential) *azureblob.Store {
	if cfg.QueueIdentity != cfg.Identity {
		credential = azure.NewCredential(cfg.QueueIdentity)
	}
	return azureblob.New(&config.Config{Settings: cfg.Settings, Accounts: []config.Account{cfg.CheckpointAccount()}}, credential)
}
