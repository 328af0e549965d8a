package feed

import (
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

const (
	indexFolder  = "idx/segments/"
	manifestName = "2006/01/02/1504/meta.json" // as a layout for package time
	// placeholderYear dates the empty segment that is written when the feed is turned on.
	placeholderYear = 1601
	listPage        = 5000
	maxShards       = 256 // so that a place fits in a message
)

func manifestOf(begin time.Time) string { return indexFolder + begin.UTC().Format(manifestName) }

// damaged is the error of a file that will not read, however often it is tried.
func damaged(at location.Location, format string, args ...any) error {
	return fault.New(code.FeedDamaged, "the change feed's file %s is damaged: %s", at, fmt.Sprintf(format, args...))
}

// LastConsumable is the beginning of the latest segment that may be read, which can still be
// growing. It is zero if the feed does not say, as in its first hour.
func (r Reader) LastConsumable(ctx context.Context) (time.Time, error) {
	at := r.Feed.Join("meta/segments.json")
	content, etag, err := r.Store.Get(ctx, at)
	if err != nil || etag == "" {
		return time.Time{}, err
	}
	var meta struct{ LastConsumable *time.Time }
	switch err := json.Unmarshal(content, &meta); {
	case err != nil:
		return time.Time{}, damaged(at, "%v", err)
	case meta.LastConsumable == nil:
		return time.Time{}, damaged(at, "it has no lastConsumable")

	}
	return meta.LastConsumable.UTC(), nil
}

// Published is false of the placeholder's time, and of none.
func Published(segment time.Time) bool { return segment.Year() > placeholderYear }

var errNoMeta = gapf("it has segments, but no meta/segments.json to say which may be read")

// each lists a folder until visit has enough.
func (r Reader) each(ctx context.Context, prefix location.Location, limit int, visit func(object.Entry) (enough bool)) error {
	for request := (object.PageRequest{Limit: limit}); ; {
		page, err := r.Store.List(ctx, prefix, request)
		if err != nil {
			return err
		}
		for _, entry := range page.Entries {
			if visit(entry) {
				return nil
			}
		}
		request.Marker = page.Next
		if page.Next == "" {
			return nil
		}
	}
}

// segments lists no more than one step could read. whole says that those are all up to last.
func (r Reader) segments(ctx context.Context, first, last time.Time) (found []time.Time, whole bool, err error) {
	if last.Before(first) {
		return nil, true, nil
	}
	// Names sort by time, so the listing needs only the folder that the two ends have in common.
	folder := manifestOf(first)
	for folder = folder[:len(folder)-len("1504/meta.json")]; !strings.HasPrefix(manifestOf(last), folder); {
		folder = folder[:strings.LastIndex(folder[:len(folder)-1], "/")+1]
	}
	whole = true
	err = r.each(ctx, r.Feed.Join(folder), listPage, func(entry object.Entry) bool {
		begin, err := time.Parse(indexFolder+manifestName, folder+entry.Name)
		outside := begin.Before(first) || begin.After(last)
		if err != nil || !Published(begin) || outside {
			return begin.After(last)
		}
		whole = len(found) < stepRequests
		if whole {
			found = append(found, begin)
		}
		return !whole
	})
	return found, whole, err
}

// beginning returns the oldest segment, and when the feed was turned on. Either is zero if it is not known.
func (r Reader) beginning(ctx context.Context) (oldest, turnedOn time.Time, err error) {
	err = r.each(ctx, r.Feed.Join(indexFolder), 10, func(entry object.Entry) bool {
		if begin, err := time.Parse(manifestName, entry.Name); err == nil && !Published(begin) {
			turnedOn = entry.Modified
		} else if err == nil {
			oldest = begin
		}
		return !oldest.IsZero()
	})
	if !oldest.IsZero() && turnedOn.After(oldest.Add(lookBack)) {
		turnedOn = time.Time{} // the placeholder has been written again, and dates nothing
	}
	return oldest, turnedOn, err
}

// checkBeginning returns a Gap unless the feed has held every change since a time.
func (r Reader) checkBeginning(ctx context.Context, since, last time.Time) error {
	oldest, turnedOn, err := r.beginning(ctx)
	if err != nil {
		return err
	}
	wasOn := !turnedOn.IsZero() || oldest.IsZero()
	switch {
	case turnedOn.After(since):
		return gapf("it was turned on at %s, after %s", Show(turnedOn), Show(since))
	case oldest.IsZero() && last.Add(lookBack).Before(since): // nothing has been published since
	case !oldest.IsZero() && last.IsZero() && r.Now.Sub(oldest) > closedAfter:
		return errNoMeta
	case !oldest.IsZero() && !oldest.Add(overlap).After(since):
	case !oldest.IsZero() && !turnedOn.Before(oldest): // it is the first that there ever was
	case (wasOn || !oldest.After(since)) && r.Now.Sub(since) < kept:
	case oldest.IsZero():
		return gapf("its retention has passed %s, and left no segment", Show(since))
	default:
		return gapf("its oldest segment is of %s, so its retention may have passed %s", Show(oldest), Show(since))
	}
	return nil
}

var shardFolder = regexp.MustCompile(`^log/([\w-]{1,10}/){1,6}$`)

type manifest struct {
	Status string
	Shards []string `json:"chunkFilePaths"`
}

// manifest gives the shards as folders of the feed's own container.
func (r Reader) manifest(ctx context.Context, begin time.Time) (m manifest, err error) {
	at := r.Feed.Join(manifestOf(begin))
	content, etag, err := r.Store.Get(ctx, at)
	if err != nil {
		return m, err
	} else if etag == "" {
		return m, gapf("its segment of %s has just been deleted", Show(begin))
	}
	if err := json.Unmarshal(content, &m); err != nil {
		return m, damaged(at, "%v", err)
	}
	if m.Shards == nil || len(m.Shards) > maxShards {
		return m, damaged(at, "it has no chunkFilePaths, or more than %d", maxShards)
	}
	for i, path := range m.Shards {
		folder, ours := strings.CutPrefix(path, r.Feed.Container+"/")
		if !ours || !shardFolder.MatchString(folder) {
			return m, damaged(at, "%s is not a folder of logs", fault.Quote(path))
		}
		m.Shards[i] = folder
	}
	return m, nil
}
