package ops

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/proof"
)

// CheckSecondSources refuses to overwrite what cp would have taken for another source:
// an argument beside the source, before a last destination that is a folder. The first positional
// destinations were typed as arguments, and the rest after --to.
func (sc *Scope) CheckSecondSources(ctx context.Context, positional int) error {
	c, j, typed := sc.runner.Copier, sc.Tasks[0].Job, sc.message.Request.Destinations
	var destinations []location.Location
	for _, task := range sc.Tasks {
		destinations = append(destinations, task.Job.Destinations...)
	}
	middles := min(positional, len(typed)-1)
	if sc.Accounts != nil || middles < 1 {
		return nil
	}
	if !j.Kind.Lists() && !isFolder(ctx, c, typed[len(typed)-1], destinations[len(typed)-1], j.Source) {
		return nil
	}
	for i, at := range destinations[:middles] {
		var suspects []location.Location
		if !endsInSlash(typed[i]) {
			blob := at
			blob.Name = strings.TrimSuffix(at.Name, "/")
			suspects = append(suspects, blob)
		}
		if j.Kind.Lists() {
			suspects = append(suspects, at)
		}
		for _, suspect := range suspects {
			if !suspect.SameContainer(j.Source) {
				sc.runner.Observer.Note(fmt.Sprintf("%s is taken as a destination, as is every URL after the first", suspect))
				break
			}
			if err := checkSuspect(ctx, c, j.Source, suspect, strings.Contains(sc.message.Request.Source, "*")); err != nil {
				return err
			}
		}
	}
	return nil
}

func endsInSlash(url string) bool {
	address, _, _ := strings.Cut(strings.TrimSpace(url), "?")
	return strings.HasSuffix(address, "/")
}

func isFolder(ctx context.Context, c *copier.Copier, typed string, at, source location.Location) bool {
	if endsInSlash(typed) || at.Name == source.Base() {
		return true
	}
	found, _ := plan.Holds(ctx, c, at.AsPrefix()) // the copy reports any fault
	return found
}

func checkSuspect(ctx context.Context, c *copier.Copier, source, at location.Location, afterGlob bool) error {
	found, err := holdsOwnContent(ctx, c, source, at)
	switch {
	case err != nil && !fault.Is(err, fault.NoContainer) && !fault.Has(err, code.SASLacksPermission):
		return err
	case found, afterGlob && strings.Contains(at.Name, "*"):
		return fault.New(code.InvalidRequest, "nothing was copied: blobferry takes one source and several destinations, so it would overwrite %s. "+
			"For several sources, run it once for each or use a glob; for further destinations, write --to before each", at)
	}
	return nil
}

// holdsOwnContent reports a blob that is no copy of the source, or a folder that starts with none.
func holdsOwnContent(ctx context.Context, c *copier.Copier, source, at location.Location) (bool, error) {
	isCopy := func(from, to location.Location, props object.Props) bool {
		pair := proof.Pair{Source: from, Destination: to, Src: object.Props{Identity: location.Identity(from.URL(""))}, Dst: props}
		_, _ = c.Examine(ctx, &job.Job{}, &pair) // block IDs that cannot be read name no source
		if pair.FromSource() || len(props.MD5) == 0 {
			return pair.FromSource()
		}
		original, _ := c.Store.Stat(ctx, from)
		return bytes.Equal(original.MD5, props.MD5)
	}
	if !at.IsPrefix() {
		source.Name = strings.TrimSuffix(source.Name, "/")
		props, err := c.Store.Stat(ctx, at)
		return props.Exists && !props.Marker() && !isCopy(source, at, props), err
	}
	page, err := c.Store.List(ctx, at, object.PageRequest{Limit: 100})
	entries := slices.DeleteFunc(page.Entries, func(entry object.Entry) bool { return entry.Folder(at.Join(entry.Name)) })
	return len(entries) > 0 && !slices.ContainsFunc(entries, func(entry object.Entry) bool {
		return isCopy(source.Join(entry.Name), at.Join(entry.Name), entry.Props)
	}), err
}
