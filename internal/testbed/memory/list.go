package memory

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
)

// Support is what a service does with a request to start a listing at a name.
type Support uint8

// The answers.
const (
	Honours Support = iota
	Ignores
	Refuses
)

// List implements plan.Lister.
func (s *Store) List(ctx context.Context, prefix location.Location, request object.PageRequest) (page object.Page, err error) {
	if prefix.IsAccount() {
		return plan.ListAccount(ctx, s, prefix, request)
	}
	order, marker, limit := strings.Compare, request.Marker, request.Limit
	if s.Hierarchical[prefix.Endpoint] {
		order = slashFirst
	}
	if err := s.request(ListBlobs, prefix, func() error {
		if _, err := s.find(prefix); err != nil {
			return err
		}
		if request.From != "" && s.StartFrom[prefix.Endpoint] == Refuses {
			return fault.New(code.Refused, "UnsupportedQueryParameter")
		}
		if s.StartFrom[prefix.Endpoint] == Honours && prefix.Service == location.Blob && order(marker, request.From) < 0 {
			marker = request.From
		}
		var names []string
		for name := range s.blobs(prefix) {
			if below, ok := strings.CutPrefix(name, prefix.Name); ok && order(below, marker) >= 0 {
				names = append(names, below)
			}
		}
		if slices.SortFunc(names, order); len(names) > limit {
			names, page.Next = names[:limit], names[limit]
		}
		for _, name := range names {
			blob, _ := s.find(prefix.Join(name))
			props := s.props(prefix.Join(name), blob)
			if request.Tags {
				props.Tags = map[string]string{}
				maps.Copy(props.Tags, blob.Tags)
			}
			if prefix.Service == location.File {
				props = object.Props{Exists: true, Size: props.Size, Modified: props.Modified}
			}
			page.Entries = append(page.Entries, object.Entry{Name: name, Props: props})
		}
		return nil
	}); err != nil {
		return object.Page{}, err
	}
	return page, nil
}

// Containers implements plan.ContainerLister.
func (s *Store) Containers(_ context.Context, account location.Location) (names []string, err error) {
	err = s.request(ListContainers, account, func() error {
		for one := range s.containers {
			if one.endpoint == account.Endpoint {
				names = append(names, one.name)
			}
		}
		return nil
	})
	slices.Sort(names)
	return names, err
}

func slashFirst(a, b string) int { return slices.Compare(strings.Split(a, "/"), strings.Split(b, "/")) }
