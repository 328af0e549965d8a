package testbed

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/service"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// The accounts of every Azurite.
const (
	Prod   = "prod"
	Backup = "backup"
	// staging holds what a proxy has read from outside, out of any test's sight.
	staging = "staging"
)

// The account of an Azurite that is given none, whose key Microsoft publishes.
const (
	development    = "devstoreaccount1"
	developmentKey = "Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw=="
)

// Key is an account's key.
func Key(account string) string {
	if account == development {
		return developmentKey
	}
	sum := sha256.Sum256([]byte(account))
	return base64.StdEncoding.EncodeToString(sum[:])
}

// Azurite is a running emulator. Its methods go straight to it, past any Proxy.
// A path is account/container/name.
type Azurite struct {
	*Process
	BlobAddress, QueueAddress string

	certificate *Certificate
	clients     map[string]*service.Client
	cleared     sync.Map // the IDs of the copies whose records the service would have dropped
}

// StartAzurite starts one. With a certificate it speaks TLS and takes OAuth tokens.
func StartAzurite(certificate *Certificate) (*Azurite, error) {
	var ports []string
	for _, name := range services {
		ports = append(ports, "--"+name+"Port", "0")
	}
	accounts := fmt.Sprintf("AZURITE_ACCOUNTS=%s:%s;%s:%s;%s:%s", Prod, Key(Prod), Backup, Key(Backup), staging, Key(staging))
	return startAzurite(certificate, "127.0.0.1", ports, []string{accounts}, Prod, Backup, staging)
}

// StartStockAzurite starts one as a user does, with its own account and ports. Its host
// is a loopback address other than 127.0.0.1, where the user's may be running.
func StartStockAzurite() (azurite *Azurite, host string, err error) {
	host = OwnHost()
	azurite, err = startAzurite(nil, host, nil, nil, development)
	return azurite, host, err
}

// OwnHost is a loopback address on which the usual ports are free.
func OwnHost() string { return fmt.Sprintf("127.%d.%d.2", 1+rand.IntN(250), rand.IntN(250)) }

// StartSandbox starts the manual's Azurite: Prod and Backup, on the usual ports.
func StartSandbox(host string) (*Azurite, error) {
	accounts := fmt.Sprintf("AZURITE_ACCOUNTS=%s:%s;%s:%s", Prod, Key(Prod), Backup, Key(Backup))
	return startAzurite(nil, host, nil, []string{accounts}, Prod, Backup)
}

// AttachSandbox reaches one that another process has started.
func AttachSandbox(host string) (*Azurite, error) {
	a := &Azurite{BlobAddress: host + ":10000", QueueAddress: host + ":10001"}
	return a, a.connect(Prod, Backup)
}

var services = []string{"blob", "queue", "table"}

func startAzurite(certificate *Certificate, host string, args, env []string, accounts ...string) (*Azurite, error) {
	args = append(args, "--inMemoryPersistence", "--silent", "--disableTelemetry")
	for _, name := range services {
		args = append(args, "--"+name+"Host", host)
	}
	if certificate != nil {
		args = append(args, "--oauth", "basic", "--cert", certificate.File, "--key", certificate.KeyFile)
		env = append(env, "NODE_EXTRA_CA_CERTS="+certificate.File)
	}
	process, err := startNode(env, "node_modules/azurite/dist/src/azurite.js", args...)
	if err != nil {
		return nil, err
	}
	a := &Azurite{Process: process, certificate: certificate}
	if a.BlobAddress, err = process.Await(`Blob service is successfully listening at \w+://(\S+)\s`); err != nil {
		return nil, err
	}
	if a.QueueAddress, err = process.Await(`Queue service is successfully listening at \w+://(\S+)\s`); err != nil {
		return nil, err
	}
	return a, a.connect(accounts...)
}

func (a *Azurite) connect(accounts ...string) (err error) {
	a.clients = map[string]*service.Client{}
	transport := &http.Client{Transport: &http.Transport{TLSClientConfig: a.certificate.TLS(), DisableCompression: true, MaxIdleConnsPerHost: 64}}
	for _, account := range accounts {
		options := &service.ClientOptions{ClientOptions: azcore.ClientOptions{
			Transport: transport, PerCallPolicies: []policy.Policy{azure.Pin(config.DefaultServiceVersion), azure.PolicyFunc(a.noteOwnWrite)},
		}}
		if a.clients[account], err = service.NewClientFromConnectionString(a.ConnectionString(account, a.BlobAddress), options); err != nil {
			return err
		}
	}
	return nil
}

// Scheme is http or https.
func (a *Azurite) Scheme() string {
	if a.certificate != nil {
		return "https"
	}
	return "http"
}

// ConnectionString reaches an account's blobs at blobAddress, and its queues directly.
func (a *Azurite) ConnectionString(account, blobAddress string) string {
	return fmt.Sprintf("DefaultEndpointsProtocol=%[1]s;AccountName=%[2]s;AccountKey=%[3]s;BlobEndpoint=%[1]s://%[4]s/%[2]s;QueueEndpoint=%[1]s://%[5]s/%[2]s",
		a.Scheme(), account, Key(account), blobAddress, a.QueueAddress)
}

// Container returns the client of a path's container, and the name below it.
func (a *Azurite) Container(path string) (client *container.Client, name string) {
	account, rest, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	containerName, name, _ := strings.Cut(rest, "/")
	return a.clients[account].NewContainerClient(containerName), name
}

// CreateContainer makes a path's container, if it is missing.
func (a *Azurite) CreateContainer(path string) error {
	parent, _ := a.Container(path)
	if _, err := parent.Create(context.Background(), nil); !bloberror.HasCode(err, bloberror.ContainerAlreadyExists) {
		return err
	}
	return nil
}

// Blob returns a path's client.
func (a *Azurite) Blob(path string) *blockblob.Client {
	parent, name := a.Container(path)
	return parent.NewBlockBlobClient(name)
}

// Upload is what an event says of a new blob.
type Upload struct {
	Path, ETag, Type string
	Size             int
}

// Put uploads a block blob in one request, so that it has an MD5.
func (a *Azurite) Put(path string, content []byte, options *blockblob.UploadOptions) (Upload, error) {
	response, err := a.Blob(path).Upload(context.Background(), streaming.NopCloser(bytes.NewReader(content)), options)
	if bloberror.HasCode(err, bloberror.ContainerNotFound) {
		if err = a.CreateContainer(path); err == nil {
			return a.Put(path, content, options)
		}
	}
	if err != nil {
		return Upload{}, err
	}
	return Upload{path, string(*response.ETag), "BlockBlob", len(content)}, nil
}

// PutBlocks uploads a block blob as a block list, so that it has no MD5.
func (a *Azurite) PutBlocks(path string, content []byte) (Upload, error) {
	if err := a.CreateContainer(path); err != nil {
		return Upload{}, err
	}
	var ids []string
	for offset := 0; offset < len(content); offset += 32 << 20 {
		ids = append(ids, base64.StdEncoding.EncodeToString(fmt.Appendf(nil, "%036d", offset)))
		block := bytes.NewReader(content[offset:min(offset+32<<20, len(content))])
		if _, err := a.Blob(path).StageBlock(context.Background(), ids[len(ids)-1], streaming.NopCloser(block), nil); err != nil {
			return Upload{}, err
		}
	}
	response, err := a.Blob(path).CommitBlockList(context.Background(), ids, nil)
	if err != nil {
		return Upload{}, err
	}
	return Upload{path, string(*response.ETag), "BlockBlob", len(content)}, nil
}

// Get downloads a blob.
func (a *Azurite) Get(path string) ([]byte, error) {
	response, err := a.Blob(path).DownloadStream(context.Background(), nil)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}

// ETag returns a blob's ETag, or "" if it is missing.
func (a *Azurite) ETag(path string) string {
	response, err := a.Blob(path).GetProperties(context.Background(), nil)
	if err != nil {
		return ""
	}
	return string(*response.ETag)
}
