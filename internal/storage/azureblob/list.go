package azureblob

import (
	"context"
	"net/url"
	"strconv"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/service"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

const maxPage = 5000

// open sends List Blobs as Get Container Properties with more parameters, which on the wire it is. The SDK's
// pager would hold the whole answer and decode it slowly, and linking its Arrow reader costs a MiB.
func (s *Store) open(ctx context.Context, at location.Location, request object.PageRequest, include ...string) (*page, error) {
	a, err := s.accounts.For(at)
	if err != nil {
		return nil, azure.Classify(err, "listing "+at.String(), reader)
	}
	list := azure.Streamed{Query: url.Values{"comp": {"list"}, "include": {strings.Join(include, ",")}, "maxresults": {strconv.Itoa(request.Limit)}}}
	if request.From != "" {
		list.Query.Set("startFrom", at.Name+request.From)
	}
	for name, value := range map[string]string{"prefix": at.Name, "marker": request.Marker} {
		if value != "" {
			list.Query.Set(name, value)
		}
	}
	_, err = a.Client.NewContainerClient(at.Container).GetProperties(list.Context(ctx), nil)
	if err != nil {
		return nil, a.Classify(err, "listing "+at.String(), reader)
	}
	return &page{
		scanner: newScanner(list.Body), body: list.Body, prefix: at, identity: at.Endpoint + "/" + at.Container + "/",
		blank: object.Props{Exists: true, Overrides: a.Overrides()}, tags: request.Tags,
	}, nil
}

// Open implements plan.Streamer.
func (s *Store) Open(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Stream, error) {
	include := []string{"copy", "metadata"}
	if request.Tags {
		include = append(include, "tags")
	}
	if request.Protection {
		include = append(include, "immutabilitypolicy", "legalhold")
	}
	page, err := s.open(ctx, prefix, request, include...)
	if (request.Protection || request.Tags) && fault.Refused(err) {
		request.Protection, request.Tags = false, false // each job then looks for itself
		return s.Open(ctx, prefix, request)
	} else if err != nil {
		return nil, err
	}
	return page, nil
}

// List implements copier.Store.
func (s *Store) List(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Page, error) {
	stream, err := s.Open(ctx, prefix, request)
	if err != nil {
		return object.Page{}, err
	}
	return object.Collect(stream)
}

// Containers lists an account's containers.
func (s *Store) Containers(ctx context.Context, at location.Location) (names []string, err error) {
	a, err := s.accounts.For(at)
	if err != nil {
		return nil, azure.Classify(err, "listing "+at.String(), reader)
	}
	for pager := a.Client.NewListContainersPager(&service.ListContainersOptions{}); pager.More(); {
		page, err := pager.NextPage(ctx)
		if err != nil {
			return nil, a.Classify(err, "listing the containers of "+at.String(), reader+" on the whole account")
		}
		for _, item := range page.ContainerItems {
			names = append(names, azure.Value(item.Name))
		}
	}
	return names, nil
}

// exactMetadata restores the letter case of a blob's metadata names, which Go changes in headers.
func (s *Store) exactMetadata(ctx context.Context, at location.Location, folded map[string]string) (map[string]string, error) {
	request, include := object.PageRequest{Limit: 1}, []string{"metadata"} // a name sorts before all that it is a prefix of
	if at.Snapshot != "" {
		request.Limit, include = maxPage, append(include, "snapshots")
	} else if at.Version != "" {
		request.Limit, include = maxPage, append(include, "versions")
	}
	for {
		page, err := s.open(ctx, at, request, include...)
		if err != nil {
			return nil, azure.Classify(err, "a copy by blocks must list the source to keep the case of its metadata names", reader)
		}
		page.keepCase = true
		entry, err := page.Read()
		ofOtherTime := func() bool { return page.snapshot != at.Snapshot || at.Version != "" && page.version != at.Version }
		for entry != nil && entry.Name == "" && ofOtherTime() {
			entry, err = page.Read()
		}
		page.Close()
		switch {
		case err != nil:
			return nil, err
		case entry != nil && entry.Name == "":
			return recase(folded, entry.Metadata)
		case entry != nil, page.next == "":
			return nil, fault.New(code.Changed, "%s is no longer listed", at)
		}
		request.Marker = page.next
	}
}

func recase(folded, listed map[string]string) (map[string]string, error) {
	exact := make(map[string]string, len(folded))
	for name := range listed {
		if value, ok := folded[strings.ToLower(name)]; ok {
			exact[name] = value
		}
	}
	if len(exact) != len(folded) {
		return nil, fault.New(code.Changed, "the source's metadata changed")
	}
	return exact, nil
}
