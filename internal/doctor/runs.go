package doctor

import (
	"context"
	"slices"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/state"
)

// examineRuns fails only where a rule cannot do without the state store.
func examineRuns(ctx context.Context, a *app.App) Check {
	err := ops.ErrNoStore
	if a.Runs != nil {
		_, err = a.Runs.Keys(ctx, 1)
	}
	if err == nil {
		err = mayWrite(ctx, a.Runs.Blobs, a.Runs.Folder)
	}
	if err == nil {
		_, err = a.Brakes.Load(ctx)
	}
	if err == nil {
		err = mayWrite(ctx, a.Brakes.Blobs, a.Brakes.Folder)
	}
	switch needed := slices.ContainsFunc(a.Config.Rules, needsStore); {
	case err == nil:
		return passed(a.Runs.Folder.String())
	case needed:
		return Failed(err)
	}
	return warned("no rule can be paused, and bulk work cannot be watched, stopped or reported: " + fault.Reason(err).Text)
}

func needsStore(rule config.Rule) bool {
	return rule.RPO > 0 || rule.MaxRate > 0 || rule.PauseAfter.Per > 0
}

// mayWrite writes nothing. No blob has this ETag, so "it has changed" means that the right is granted.
func mayWrite(ctx context.Context, store state.Store, folder location.Location) error {
	_, err := store.Put(ctx, folder.Join("blobferry-doctor"), nil, "0x0")
	if fault.Is(err, fault.Conflict) || fault.Is(err, fault.NoContainer) {
		return nil
	}
	return err
}
