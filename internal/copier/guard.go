package copier

import (
	"context"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// HasObjects reports whether anything but folders lies below a prefix.
func (c *Copier) HasObjects(ctx context.Context, prefix location.Location) (bool, error) {
	for request := (object.PageRequest{Limit: 10}); ; request.Limit = c.Policy.PageSize {
		page, err := c.Store.List(ctx, prefix, request)
		if err != nil {
			return false, err
		}
		for _, entry := range page.Entries {
			if !entry.Folder(prefix.Join(entry.Name)) {
				return true, nil
			}
		}
		if page.Next == "" {
			return false, nil
		}
		request.Marker = page.Next
	}
}

// ListsNothing reports a guard whose source has to list something, and does not.
func (c *Copier) ListsNothing(ctx context.Context, guard job.Guard) (bool, error) {
	if !guard.Applies() {
		return false, nil
	}
	found, err := c.HasObjects(ctx, guard.Source)
	return !found && err == nil, err
}

// checkCreatable refuses to make a mirror's source container anew. Once that held one
// blob it would pass the guard, and a prune would delete all the rest.
func (r run) checkCreatable(ctx context.Context, at location.Location) error {
	for _, mirror := range r.job.MirroredTo {
		if mirror.From.IsAccount() {
			mirror.From, mirror.To = mirror.From.Join(at.Container+"/"), mirror.To.Join(at.Container+"/")
		}
		if !mirror.From.SameContainer(at) {
			continue
		}
		if found, err := r.HasObjects(ctx, mirror.To); found {
			return fault.New(code.MirrorSourceMissing, "the container %s is missing and was not created: rule %q mirrors it, and a prune would then delete what is in %s; "+
				"restore the container, or create it if that is meant", at.Container, mirror.Rule, mirror.To)
		} else if err != nil && !fault.Is(err, fault.NoContainer) {
			return err
		}
	}
	return nil
}
