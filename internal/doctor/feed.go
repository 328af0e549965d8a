package doctor

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
)

// overdue allows an earlier deployment's hourly schedule to miss two ticks.
const overdue = 3 * time.Hour

func feeds(a *app.App) (probes []probe) {
	for _, following := range a.Config.Followed() {
		at := following.Feed
		probes = append(probes,
			probe{"change feed of " + at.Endpoint, func(ctx context.Context) Check { return examineFeed(ctx, a, at) }},
			probe{"checkpoint for " + at.Endpoint, func(ctx context.Context) Check { return examineCheckpoint(ctx, a, at) }})
	}
	return probes
}

// examineFeed reads from where the next reading will, so it meets what that would.
func examineFeed(ctx context.Context, a *app.App, at location.Location) Check {
	reader := feed.Reader{Store: a.Feeds, Feed: at, Now: a.Copier.Now(), Follows: true}
	place := job.FeedPlace{Since: reader.Now}
	if c, err := a.Checkpoints.Load(ctx, at); err == nil && c.Started() && !c.Fallback.NoFeed { // the other check reports a fault
		place = c.Place
	}
	err := reader.Try(ctx, place)
	switch gap, isGap := errors.AsType[*feed.Gap](err); {
	case isGap && gap.NoFeed:
		return Failed(fault.New(code.FeedGap, "%s; until then its rules are backfilled in full each day", gap.Reason))
	case isGap:
		return warned(gap.Error() + "; the next reading falls back to a full backfill")
	case fault.Is(err, fault.Denied):
		return Failed(fmt.Errorf(`%w; in the Azure template, give the source "changeFeed": true`, err))
	case err != nil:
		return Failed(err)
	}
	switch last, err := reader.LastConsumable(ctx); {
	case err != nil:
		return Failed(err)
	case !feed.Published(last):
		return passed("it has published nothing yet")
	case reader.Now.Sub(last) > 24*time.Hour:
		return warned("it has published nothing since " + feed.Show(last) + ": either the account is idle, or its feed has been turned off")
	default:
		return passed("its latest segment begins at " + feed.Show(last))
	}
}

func examineCheckpoint(ctx context.Context, a *app.App, at location.Location) Check {
	c, err := a.Checkpoints.Load(ctx, at)
	active := c.CaughtUp
	if c.Place.Since.After(active) {
		active = c.Place.Since
	}
	switch {
	case errors.Is(err, feed.ErrDamagedCheckpoint):
		return warned(err.Error() + "; the next reading falls back to a full backfill")
	case err != nil:
		return Failed(err)
	case !c.Started():
		return passed("there is none yet, so the first reading begins with a full backfill; the right to write one is not checked")
	case !c.Fallback.NoFeed && a.Copier.Now().Sub(active) > overdue:
		return warned("the feed has not been read to its end since " + feed.Show(active) + "; is the timer or a worker running? See also blobferry failed list")
	}
	if err := mayWrite(ctx, a.Checkpoints.Shelf, a.Checkpoints.Folder); err != nil {
		return Failed(err)
	}
	return passed(a.Checkpoints.At(at).String())
}
