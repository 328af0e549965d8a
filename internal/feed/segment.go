package feed

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// closedAfter is how far the feed may go past a segment that was never marked as final.
const closedAfter = 3 * time.Hour

// readSegment reads a segment to its present end, or returns errFull. It reports whether that end is for good.
func (s *reading) readSegment(ctx context.Context, begin, last time.Time) (closed bool, err error) {
	s.requests++
	m, fetched := s.ahead.manifests[begin]
	if !fetched { // before its files are listed, or they could be closed and still have grown
		m, err = s.manifest(ctx, begin)
		if err != nil {
			return false, err
		}
	}
	// A manifest says Publishing until the next segment appears. One that says Finalized sooner is not believed.
	closed = m.Status == "Finalized" && begin.Before(last) || last.Sub(begin) >= closedAfter
	if s.Next.Shards == nil {
		s.Next.Shards = map[string]job.ShardPlace{}
	}
	for _, folder := range m.Shards {
		place, visited := s.Next.Shards[folder]
		if place.Done {
			continue
		}
		err := s.readShard(ctx, folder, closed)
		if err == nil && !visited && s.Next.Shards[folder].File == "" {
			err = s.checkEmptyShard(ctx, begin, folder)
		}
		if err != nil {
			return false, err
		}
	}
	// A segment that is old enough has more likely lost its files before its manifest, than never had any.
	hasFiles := slices.ContainsFunc(m.Shards, func(folder string) bool { return s.Next.Shards[folder].File != "" })
	if !hasFiles && s.Now.Sub(begin) >= kept {
		return false, gapf("its segment of %s has no files left", Show(begin))
	}
	return closed, nil
}

// checkEmptyShard believes that a shard never had a file, unless it is where retention is at work.
func (s *reading) checkEmptyShard(ctx context.Context, begin time.Time, folder string) (err error) {
	if s.Now.Sub(begin) < kept {
		return nil
	}
	if s.oldest.IsZero() {
		s.oldest, _, err = s.beginning(ctx)
	}
	if err == nil && begin.Sub(s.oldest) < 24*time.Hour {
		return gapf("its folder %s has no files, and is so old that retention may have taken them", folder)
	}
	return err
}

func (s *reading) readShard(ctx context.Context, folder string, closed bool) (err error) {
	place := s.Next.Shards[folder]
	defer func() { s.Next.Shards[folder] = place }()
	s.requests++
	start, fetched := s.ahead.shards[folder]
	delete(s.ahead.shards, folder)
	if !fetched {
		start.files, err = s.files(ctx, folder, place.File)
		if err != nil {
			return err
		}
	}
	for i, file := range start.files {
		if file.Name != place.File {
			place = job.ShardPlace{File: file.Name}
		}
		at := s.Feed.Join(folder + file.Name)
		growing := !closed && i == len(start.files)-1
		if file.Size == 0 && !growing {
			return gapf("its file %s is empty", folder+file.Name)
		}
		err := s.readFile(ctx, at, file.Size, &place.Offset, start.first)
		start.first = nil
		switch _, unread := errors.AsType[fetchError](err); {
		case err == nil, growing && errors.Is(err, errCutShort):
		case unread, errors.Is(err, errFull):
			return err
		default:
			return damaged(at, "at byte %d, %v", place.Offset, err)
		}
	}
	place.Done = closed
	return nil
}

// files lists a shard from the one that is being read. They are numbered from 0, so a lost one shows.
func (r Reader) files(ctx context.Context, folder, current string) (files []object.Entry, err error) {
	if err := r.each(ctx, r.Feed.Join(folder), listPage, func(entry object.Entry) bool {
		if entry.Name >= current {
			files = append(files, object.Entry{Name: entry.Name, Props: object.Props{Size: entry.Size}})
		}
		return false
	}); err != nil {
		return nil, err
	}
	const name = "%05d.avro"
	first := 0
	if _, err := fmt.Sscanf(current, name, &first); err == nil && len(files) == 0 {
		return nil, gapf("its file %s is gone", folder+current)
	}
	for i, file := range files {
		if want := fmt.Sprintf(name, first+i); file.Name != want {
			return nil, gapf("its file %s is gone", folder+want)
		}
	}
	return files, nil
}

// readFile moves offset past each block whose records it has given out. fetched is the start of the file, if any is at hand.
func (s *reading) readFile(ctx context.Context, at location.Location, size int64, offset *int64, fetched []byte) error {
	switch {
	case *offset == size:
		return nil
	case *offset > size || *offset < 0:
		return fmt.Errorf("where it was read to, it has ended: it is now %d bytes long", size)
	}
	if fetched != nil {
		s.requests++
	}
	content := &download{size: size, ahead: fetched, get: func(offset, count int64) ([]byte, error) {
		s.requests++
		s.buffer = slices.Grow(s.buffer[:0], int(count))[:count]
		n, err := s.Store.GetRange(ctx, at, offset, s.buffer)
		return s.buffer[:n], err
	}}
	file, err := openFile(content)
	if err != nil {
		return err
	}
	*offset = max(*offset, content.offset)
	content.seek(*offset)
	for *offset < size {
		if s.bytes > 0 && s.full() { // every step reads something
			return errFull
		}
		length, err := file.readBlock(s.take)
		if err != nil {
			return err
		}
		s.bytes, *offset = s.bytes+max(length, content.offset-*offset), content.offset
	}
	return nil
}

func (s *reading) take(raw rawRecord) error {
	record, relevant, err := raw.read()
	if !relevant || !record.Time.IsZero() && record.Time.Before(s.earliest) {
		return err
	}
	s.Records++
	s.reach(record.Time)
	s.enough = s.visit(record) || s.enough
	return nil
}
