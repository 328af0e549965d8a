package simulation

import (
	"bytes"
	"context"
	"crypto/sha256"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// sabotage removes one of the safeguards, to show that the checks would notice.
type sabotage string

const (
	intact                   sabotage = ""
	dropSourceCondition      sabotage = "source condition dropped"
	dropDestinationCondition sabotage = "destination condition dropped"
	acknowledgeFirst         sabotage = "acknowledge before handling"
	believeMD5s              sabotage = "an equal MD5 taken as proof"
	believeEnds              sabotage = "equal ends taken as proof"
	overwriteByCopyBlob      sabotage = "a replica overwritten by Copy Blob"
	ignoreMovedFlags         sabotage = "the moved flag ignored"
	believeEmptySources      sabotage = "an empty source believed"
	believeUploads           sabotage = "an upload event taken for a witness"
	believeRefusals          sabotage = "a refused read taken for no moved flag"
	ignoreMirrors            sabotage = "a mirror's stamp ignored"
	ignoreTags               sabotage = "a source's tags not read again"
	forgetDeliveries         sabotage = "a redelivery taken for the first"
	forgetFailures           sabotage = "a failure recorded as a skip"
	believePendingEntries    sabotage = "a pending copy into a history taken for done"
	forgetDeletes            sabotage = "a history not told of a delete"
	forgetCounts             sabotage = "a brake's count not saved"
	unpinScans               sabotage = "a copy not pinned to the version that was scanned"
	believeNames             sabotage = "another source's copy taken for the job's own"
	forgetTerms              sabotage = "a promotion taken back with no new term"
	advanceRegardless        sabotage = "a checkpoint moved past jobs that were not stored"
)

// saboteur stands between a copier and its store.
type saboteur struct {
	copier.Store
	world *world
}

func (s saboteur) loosen(call copier.Call) copier.Call {
	switch s.world.sabotage {
	case dropSourceCondition:
		call.Pinned = false
	case unpinScans:
		call.Pinned = call.Pinned && s.world.flow.kind != scans
	case dropDestinationCondition:
		call.Replaces = copier.Unconditional
	default:
	}
	return call
}

func (s saboteur) Copy(ctx context.Context, call copier.Call) (job.Write, error) {
	answer, err := s.Store.Copy(ctx, s.loosen(call))
	if s.world.sabotage == believePendingEntries && call.Destination.Container == historyOf(call.Destination).Container {
		answer.Pending = false
	}
	return answer, err
}

func (s saboteur) StageBlock(ctx context.Context, call copier.Call, block copier.Block) error {
	if s.world.sabotage == overwriteByCopyBlob && s.world.onlyAuto && !s.world.Convert && !s.world.Move {
		return fault.New(code.Refused, "no blocks")
	}
	return s.Store.StageBlock(ctx, s.loosen(call), block)
}

func (s saboteur) CommitBlocks(ctx context.Context, call copier.Call, ids []string) (job.Write, error) {
	return s.Store.CommitBlocks(ctx, s.loosen(call), ids)
}

// Digest gives all page blobs the same ends, or the look at those would read the whole of one this
// small, and leave a move's comparison nothing to find. Only that look reads more than a block.
func (s saboteur) Digest(ctx context.Context, at location.Location, etag string, block copier.Block) ([sha256.Size]byte, error) {
	sum, err := s.Store.Digest(ctx, at, etag, block)
	if w := s.world; w.Type == object.PageBlob && (block.Size > largestBlock || w.sabotage == believeEnds) {
		return [sha256.Size]byte{}, err
	}
	return sum, err
}

// Stat shows a move's destination that has the source's MD5 as bearing its stamp.
func (s saboteur) Stat(ctx context.Context, at location.Location) (object.Props, error) {
	props, err := s.Store.Stat(ctx, at)
	w := s.world
	if from := w.source().Join(at.Name); w.sabotage == believeMD5s && w.Move && at != from {
		if source := w.store.Peek(from); props.Complete() && len(source.MD5) > 0 && bytes.Equal(source.MD5, props.MD5) {
			props.Copy.Stamp = object.StampOf(from, source.ETag, object.ByMove)
		}
	}
	if w.sabotage == believeNames && props.Complete() && at.Endpoint != w.source().Endpoint {
		props.Copy.Source = w.source().Join(workflowNames[0]).String()
	}
	ignored := map[sabotage]object.Writer{ignoreMovedFlags: object.ByMove, ignoreMirrors: object.ByMirror}[w.sabotage]
	if props.Copy.Stamp.By(ignored) {
		props.Copy.Stamp = "k" + props.Copy.Stamp[1:]
	}
	return props, err
}

// List is reached only by the guards, since walkers have a Lister of their own.
func (s saboteur) List(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Page, error) {
	if s.world.sabotage == believeEmptySources {
		return object.Page{Entries: []object.Entry{{Name: "a"}}}, nil
	}
	return s.Store.List(ctx, prefix, request)
}

func (s saboteur) BlockIDs(ctx context.Context, at location.Location, etag string) ([]string, error) {
	ids, err := s.Store.BlockIDs(ctx, at, etag)
	if s.world.sabotage == believeRefusals && fault.Refused(err) {
		return nil, nil
	}
	return ids, err
}

// Tags shows a source as having the tags that its copy has got.
func (s saboteur) Tags(ctx context.Context, at location.Location) (map[string]string, error) {
	w := s.world
	if copied := w.destinations(at.Name)[0]; w.sabotage == ignoreTags && w.store.Peek(copied).Complete() {
		at = copied
	}
	return s.Store.Tags(ctx, at)
}

// misread shows a late upload event as the deletion that its job finds.
func (w *world) misread(body []byte) []byte {
	if w.sabotage != believeUploads || !w.aftermath.begun {
		return body
	}
	return bytes.ReplaceAll(body, []byte("BlobCreated"), []byte("BlobDeleted"))
}
