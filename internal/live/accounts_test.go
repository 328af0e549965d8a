package live

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/service"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage"
	"github.com/blobferry/blobferry/internal/storage/azure"
	"github.com/blobferry/blobferry/internal/storage/transport"
)

// accounts is the two accounts, and the containers that one run may have made in them.
type accounts struct {
	settings
	source, destination config.Account
	version             string
	credential          azcore.TokenCredential
	store               *storage.Store
	clients             map[string]*service.Client // by endpoint
	// prefix starts the name of each container.
	prefix string

	mutex    sync.Mutex
	named    int
	reserved []location.Location
}

// open makes no request.
func open(s settings) (*accounts, error) {
	cfg, err := s.load("{}")
	if err != nil {
		return nil, err
	}
	a := &accounts{
		settings: s, source: cfg.Accounts[0], destination: cfg.Accounts[1], version: cfg.ServiceVersion,
		credential: azure.NewCredential(cfg.Identity), clients: map[string]*service.Client{},
		prefix: "blobferry-live-" + strings.ToLower(rand.Text()[:12]) + "-",
	}
	for _, account := range cfg.Accounts {
		if a.clients[account.Blob], err = a.connect(account); err != nil {
			return nil, azure.Classify(err, "reading "+account.Setting, "")
		}
	}
	product, err := app.New(cfg, a.credential, io.Discard)
	if err != nil {
		return nil, err
	}
	a.store = product.Store
	return a, nil
}

func (a *accounts) connect(account config.Account) (*service.Client, error) {
	options := &service.ClientOptions{ClientOptions: azure.ClientOptions(a.version)}
	// The product retries by delayed messages, which these clients do not have.
	options.Retry.MaxRetries, options.Retry.StatusCodes = 3, nil
	switch {
	case account.Key != "":
		key, err := service.NewSharedKeyCredential(account.Name, string(account.Key))
		if err != nil {
			return nil, err
		}
		return service.NewClientWithSharedKeyCredential(account.Blob, key, options)
	case account.SAS != "":
		return service.NewClientWithNoCredential(account.Blob+"/?"+string(account.SAS), options)
	}
	return service.NewClient(account.Blob, a.credential, options)
}

func (a *accounts) container(at location.Location) *container.Client {
	return a.clients[at.Endpoint].NewContainerClient(at.Container)
}

// reserve names a container and notes it for removal before anything can create it.
func (a *accounts) reserve(in config.Account) location.Location {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.named++
	at := location.Location{Service: location.Blob, Endpoint: in.Blob, Container: fmt.Sprint(a.prefix, a.named)}
	a.reserved = append(a.reserved, at)
	return at
}

// create cannot be interrupted: a request that was given up on could land after the removal.
func (a *accounts) create(at location.Location) error {
	_, err := a.container(at).Create(context.Background(), nil)
	if bloberror.HasCode(err, bloberror.ContainerAlreadyExists) {
		return nil
	}
	return err
}

// first creates a run's first container in an account. If that is refused there
// is nothing to remove, and trying to would only report a container that never was.
func (a *accounts) first(in config.Account) (location.Location, error) {
	at := a.reserve(in)
	err := a.create(at)
	_, noToken := errors.AsType[*fault.Error](err)
	if status := azure.Status(err); noToken || status >= http.StatusBadRequest && status < http.StatusInternalServerError {
		a.mutex.Lock()
		defer a.mutex.Unlock()
		a.reserved = slices.DeleteFunc(a.reserved, func(other location.Location) bool { return other == at })
	}
	return at, err
}

// removeAll deletes by name and never by a listing, so it cannot touch another run's containers.
func (a *accounts) removeAll() error {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	failures := make([]error, len(a.reserved))
	var deletes sync.WaitGroup
	for i, at := range a.reserved {
		deletes.Go(func() {
			_, err := a.container(at).Delete(context.Background(), nil)
			if err != nil && !bloberror.HasCode(err, bloberror.ContainerNotFound, bloberror.ContainerBeingDeleted) {
				failures[i] = fmt.Errorf("%s (%s)", at, brief(err))
			}
		})
	}
	deletes.Wait()
	return errors.Join(failures...)
}

// brief never uses the SDK's own text, which quotes URLs with their signatures.
func brief(err error) string {
	if status := azure.Status(err); status != 0 {
		return strings.TrimSpace(fmt.Sprint(status, " ", azure.Code(err)))
	}
	return fault.Redact(transport.WithoutURL(err).Error())
}
