package azurefile

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azfile/directory"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// place is a page still to be read. A share lists one directory at a time, so a
// marker is a stack of places. Each page is read once: a move empties a directory
// while it is listed, and the same page read again would hold other files.
type place struct {
	Path   string `json:"p,omitempty"` // below the prefix
	Marker string `json:"m,omitempty"`
}

// markerRoom is about the most that a marker takes of its follow-up.
const markerRoom = 16 << 10

// List implements plan.Lister, depth first. Its entries have only a size and a date.
func (s *Store) List(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Page, error) {
	stack := []place{{}}
	unreadable := request.Marker != "" && json.Unmarshal([]byte(request.Marker), &stack) != nil
	if unreadable || len(stack) == 0 || location.CheckName(stack[len(stack)-1].Path) != nil {
		return object.Page{}, fault.New(code.InvalidMessage, "the place in the listing of %s is damaged", prefix)
	}
	top, stack := stack[len(stack)-1], stack[:len(stack)-1]
	// Half of what is left is kept for the directories further down.
	room := (markerRoom - len(encode(stack))) / 2
	for limit := request.Limit; ; {
		response, err := s.listDirectory(ctx, prefix.Join(top.Path), top.Marker, limit)
		if err != nil {
			return object.Page{}, err
		}
		ahead := placesAfter(top, response)
		if size := len(encode(ahead)); size > room && limit > 1 {
			limit = max(1, min(limit/2, len(ahead)*room/size))
			continue
		}
		return object.Page{Entries: files(top, response), Next: encode(append(stack, ahead...))}, nil
	}
}

func encode(stack []place) string {
	if len(stack) == 0 {
		return ""
	}
	encoded, _ := json.Marshal(stack) // text always encodes
	return string(encoded)
}

// placesAfter returns the next page and this page's subdirectories, the first of them last.
func placesAfter(top place, response directory.ListFilesAndDirectoriesResponse) (places []place) {
	if next := azure.Value(response.NextMarker); next != "" {
		places = append(places, place{top.Path, next})
	}
	for _, item := range slices.Backward(azure.Value(response.Segment).Directories) {
		places = append(places, place{Path: top.Path + azure.Value(item.Name) + "/"})
	}
	return places
}

// files gives a directory as a folder marker, so that an empty one is not left out in silence.
func files(top place, response directory.ListFilesAndDirectoriesResponse) (entries []object.Entry) {
	for _, item := range azure.Value(response.Segment).Files {
		p := azure.Value(item.Properties)
		entries = append(entries, object.Entry{Name: top.Path + azure.Value(item.Name), Props: object.Props{
			Exists: true, Size: azure.Value(p.ContentLength), Modified: azure.Value(p.LastModified),
		}})
	}
	for _, item := range azure.Value(response.Segment).Directories {
		entries = append(entries, object.Entry{Name: top.Path + azure.Value(item.Name), Props: object.Props{Exists: true, Directory: true}})
	}
	return entries
}

// listDirectory takes a missing directory as empty, like a prefix with no blobs.
func (s *Store) listDirectory(ctx context.Context, at location.Location, marker string, limit int) (response directory.ListFilesAndDirectoriesResponse, err error) {
	chain, err := s.directories(at)
	if err == nil {
		response, err = chain[len(chain)-1].NewListFilesAndDirectoriesPager(&directory.ListFilesAndDirectoriesOptions{
			Marker: azure.Optional(marker), MaxResults: new(azure.Int32(limit)), Include: directory.ListFilesInclude{Timestamps: true},
		}).NextPage(ctx)
	}
	if code := azure.Code(err); code == "ResourceNotFound" || code == "ParentNotFound" {
		return response, nil
	}
	return response, azure.Classify(err, "listing "+at.String(), reader)
}
