package feed

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/object"
)

// What is fetched ahead of its turn at one time. That is at most 8 MiB, and none of a busy feed's records.
const (
	segmentsAtOnce = 8
	shardsAtOnce   = 32
	smallFile      = 256 << 10
	requestsAhead  = segmentsAtOnce + 2*shardsAtOnce
)

// ahead is what has been fetched for the next few segments. A quiet feed is many small
// files, and one request after another would be all its time. What failed is left out,
// to fail again in its turn.
type ahead struct {
	manifests map[time.Time]manifest
	shards    map[string]shardStart
}

// shardStart is a shard's files, and the content of the first if that is small.
type shardStart struct {
	files []object.Entry
	first []byte
}

// fetchAhead is for segments of which nothing has been read. It keeps the order of their own
// reading: a manifest, then the listings of its shards, then their files.
func (r Reader) fetchAhead(ctx context.Context, segments []time.Time) ahead {
	a := ahead{map[time.Time]manifest{}, map[string]shardStart{}}
	manifests, faults := make([]manifest, len(segments)), make([]error, len(segments))
	_ = fanout.Each(r.Parallel, len(segments), func(i int) error {
		manifests[i], faults[i] = r.manifest(ctx, segments[i])
		return nil
	})
	var folders []string
	for i, m := range manifests {
		if faults[i] != nil || m.Shards == nil {
			break
		}
		a.manifests[segments[i]], folders = m, append(folders, m.Shards...)
	}
	starts := make([]*shardStart, min(len(folders), shardsAtOnce))
	_ = fanout.Each(r.Parallel, len(starts), func(i int) error {
		starts[i] = r.startShard(ctx, folders[i])
		return nil
	})
	for i, start := range starts {
		if start != nil {
			a.shards[folders[i]] = *start
		}
	}
	return a
}

func (r Reader) startShard(ctx context.Context, folder string) *shardStart {
	files, err := r.files(ctx, folder, "")
	if err != nil {
		return nil
	}
	start := &shardStart{files: files}
	if len(files) > 0 && files[0].Size > 0 && files[0].Size <= smallFile {
		content := make([]byte, files[0].Size)
		if n, err := r.Store.GetRange(ctx, r.Feed.Join(folder+files[0].Name), 0, content); err == nil {
			start.first = content[:n]
		}
	}
	return start
}
