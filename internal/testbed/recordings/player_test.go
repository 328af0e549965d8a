package recordings_test

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/storage"
	"github.com/blobferry/blobferry/internal/testbed"
	"github.com/blobferry/blobferry/internal/testbed/recordings"
)

// player gives one recorded reply to the real adapters.
type player struct {
	*testing.T
	recordings.Exchange
	store *storage.Store
	at    location.Location // what the recorded request was about
	query url.Values
}

type fixedToken struct{}

func (fixedToken) GetToken(context.Context, policy.TokenRequestOptions) (azcore.AccessToken, error) {
	return azcore.AccessToken{Token: "token", ExpiresOn: time.Now().Add(time.Hour)}, nil
}

// play answers requests of the recorded kind with the recorded reply, and fails
// the test if none comes. The requests that lead up to one get the least they need.
func play(t *testing.T, e recordings.Exchange) *player {
	recorded := must(url.Parse(e.Path))(t)
	var played atomic.Bool
	server := certificate.Serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Method == e.Method && r.URL.Query().Get("comp") == recorded.Query().Get("comp"):
			played.Store(true)
			e.ServeHTTP(w, r)
		case e.Service == "file" && r.Method == http.MethodHead:
			w.Header().Set("X-Ms-Error-Code", "ResourceNotFound")
			w.WriteHeader(http.StatusNotFound)
		case e.Service == "file" && r.Method == http.MethodDelete:
			w.WriteHeader(http.StatusAccepted)
		default:
			t.Errorf("the adapter sent %s %s, for the reply to %s %s", r.Method, r.URL, e.Method, e.Path)
			w.WriteHeader(http.StatusBadRequest)
		}
	}))
	t.Cleanup(func() {
		if server.Close(); !played.Load() {
			t.Error("no request asked for the recorded reply")
		}
	})
	p := &player{T: t, Exchange: e, query: recorded.Query(), at: location.Location{Endpoint: server.URL + "/account", Snapshot: recorded.Query().Get("snapshot")}}
	p.at.Container, p.at.Name, _ = strings.Cut(recorded.Path[1:], "/")
	connection := "BlobEndpoint=" + p.at.Endpoint
	if e.Service == "file" {
		p.at.Service, connection = location.File, "FileEndpoint="+p.at.Endpoint
	}
	if p.query.Get("comp") != "userdelegationkey" {
		connection += ";AccountName=account;AccountKey=" + testbed.Key("account")
	}
	env := map[string]string{"BLOBFERRY_CONFIG": "connections: [ACCOUNT]", "ACCOUNT": connection}
	p.store = must(app.New(must(config.Load(func(name string) string { return env[name] }))(t), fixedToken{}, io.Discard))(t).Store
	return p
}

func (p *player) header(name string) string { return p.ResponseHeaders[name] }

// The calls. Those that return only an error are for refused and accepted.

func (p *player) call(method job.Method) copier.Call {
	source := p.at
	source.Name = "source"
	return copier.Call{Source: source, Destination: p.at, Method: method, Pinned: true, Version: object.Props{ETag: "0x1"}}
}

func (p *player) copy(method job.Method) (job.Write, error) {
	return p.store.Copy(p.Context(), p.call(method))
}

func copyBlob(p *player) error {
	_, err := p.copy(job.Async)
	return err
}

func copyFromURL(p *player) error {
	_, err := p.copy(job.Sync)
	return err
}

func stat(p *player) error {
	_, err := p.store.Stat(p.Context(), p.at)
	return err
}

func abort(p *player) error   { return p.store.Abort(p.Context(), p.at, p.query.Get("copyid"), "") }
func setTier(p *player) error { return p.store.SetTier(p.Context(), p.at, object.Cool, "", "") }

// remove gives the ETag of the reply, which for a file is that of taking the lease.
func remove(p *player) error {
	return p.store.Delete(p.Context(), p.at, copier.Deletion{ETag: strings.Trim(p.header("etag"), `"`)})
}

func appendBlock(p *player) error {
	_, err := p.store.Append(p.Context(), p.call(job.Appends), copier.Block{Size: 1})
	return err
}

func stageBlock(p *player) error {
	return p.store.StageBlock(p.Context(), p.call(job.Blocks), copier.Block{ID: "id", Size: 1})
}

func (p *player) list() object.Page {
	prefix := p.at
	prefix.Name = p.query.Get("prefix")
	return must(p.store.List(p.Context(), prefix, object.PageRequest{Limit: 5000}))(p.T)
}
