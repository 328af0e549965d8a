package history

import (
	"context"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/state"
)

// A history has records of its own for each folder of replicas: when it began, and up to when it has expired.
const beganRecord, expiredRecord = "began.json", "expired-"

type storedRecord struct {
	state.Format
	Folder string `json:"folder"`
}

func (h History) recordsOf(folder string) location.Location {
	return h.records.Join(state.Hash(12, folder) + ".")
}

// Begin records that the folder's versions are kept from now on, unless they have been for longer.
func (h History) Begin(ctx context.Context, folder string) error {
	_, err := state.Add(ctx, h.Blobs, h.recordsOf(folder).Join(beganRecord), &storedRecord{Folder: folder})
	return err
}

// Announce records that what had ended before a time may be deleted. Only the first to announce that time is told so.
func (h History) Announce(ctx context.Context, folder string, expired time.Time) (first bool, _ error) {
	return state.Add(ctx, h.Blobs, h.expiredAt(folder, expired), &storedRecord{Folder: folder})
}

func (h History) expiredAt(folder string, expired time.Time) location.Location {
	return h.recordsOf(folder).Join(expiredRecord + expired.UTC().Format(timeLayout) + ".json")
}

// Range is what a history's own records say of a folder.
type Range struct {
	// Began is zero if it has not. Expired is the latest time that has been announced, or zero.
	Began, Expired time.Time

	announced []time.Time
}

// RangeOf counts the records of the folders above too, and those of the whole account.
func (h History) RangeOf(ctx context.Context, folder string) (r Range, err error) {
	if account := h.in(""); account.records != h.records {
		r, err = account.RangeOf(ctx, "")
		r.announced = nil // those are not this folder's to tidy
	}
	if err != nil {
		return r, err
	}
	covering := map[string]bool{state.Hash(12, ""): true}
	for end := range len(folder) {
		covering[state.Hash(12, folder[:end+1])] = folder[end] == '/'
	}
	err = state.Each(ctx, h.Blobs, h.records, "", func(blob object.Entry) bool {
		hash, record, _ := strings.Cut(blob.Name, ".")
		expired, unread := time.Parse(expiredRecord+timeLayout+".json", record)
		switch {
		case !covering[hash]:
		case record == beganRecord && (r.Began.IsZero() || blob.Modified.Before(r.Began)):
			r.Began = blob.Modified
		case unread == nil:
			r.announced = append(r.announced, expired)
			if expired.After(r.Expired) {
				r.Expired = expired
			}
		}
		return true
	})
	return r, err
}
