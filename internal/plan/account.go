package plan

import (
	"context"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// ContainerLister is a Lister of containers, which can name an account's too.
type ContainerLister interface {
	Lister
	Containers(ctx context.Context, account location.Location) ([]string, error)
}

// containersPerPage bounds the requests of one page, where the containers are small.
const containersPerPage = 20

// ListAccount lists an account as one folder, in which each name starts with its container. It leaves
// out the system's containers. Its marker is a container's folder, and then that container's own marker.
func ListAccount(ctx context.Context, store ContainerLister, account location.Location, request object.PageRequest) (page object.Page, _ error) {
	folders, err := foldersFrom(ctx, store, account, request)
	for i := 0; i < len(folders) && err == nil; i++ {
		if i == containersPerPage || len(page.Entries) >= request.Limit {
			page.Next = folders[i]
			break
		}
		var next string
		page.Entries, next, err = listContainer(ctx, store, account, folders[i], request, page.Entries)
		if next != "" {
			page.Next = folders[i] + next
			break
		}
	}
	return page, err
}

// foldersFrom gives the containers that the request has not passed, each with its slash, in the order of their blobs' names.
func foldersFrom(ctx context.Context, store ContainerLister, account location.Location, request object.PageRequest) (folders []string, _ error) {
	containers, err := store.Containers(ctx, account)
	for _, container := range containers {
		folder := container + "/"
		passed := func(place string) bool { return folder < place && !strings.HasPrefix(place, folder) }
		if !location.IsSystemContainer(container) && !passed(request.Marker) && !passed(request.From) {
			folders = append(folders, folder)
		}
	}
	slices.Sort(folders)
	return folders, err
}

func listContainer(ctx context.Context, store Lister, account location.Location, folder string, request object.PageRequest, entries []object.Entry) (_ []object.Entry, next string, _ error) {
	within := func(place string) string {
		if rest, inside := strings.CutPrefix(place, folder); inside {
			return rest
		}
		return ""
	}
	request.From, request.Marker, request.Limit = within(request.From), within(request.Marker), request.Limit-len(entries)
	page, err := store.List(ctx, account.Join(folder), request)
	if fault.Is(err, fault.NoContainer) { // it has only just been deleted
		return entries, "", nil
	}
	for _, entry := range page.Entries {
		entry.Name = folder + entry.Name
		entries = append(entries, entry)
	}
	return entries, page.Next, err
}
