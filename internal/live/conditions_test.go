package live

import (
	"errors"
	"net/http"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// writer gives a blob the content at a URL.
type writer func(p probe, address string, to location.Location, c conditions) error

func conditionClaims() (claims []claim) {
	add := func(text string, try func(probe)) {
		claims = append(claims, claim{text: text, needs: "the newest source wins", vital: true, try: try})
	}
	for _, w := range ways {
		add(w.name+": the source's ETag is enforced", enforcesSource(w, w.copy))
		add(w.name+": the destination's ETag is enforced", enforcesDestination(w, w.copy))
	}
	add("Put Block From URL: the source's ETag is enforced", enforcesSource(across, byBlock))
	add("Put Block List: the destination's ETag is enforced", enforcesDestination(across, byBlock))
	return append(claims, claim{text: "Delete Blob: the ETag is enforced", needs: "a move deletes only what it copied", vital: true, try: enforcesDelete})
}

func byBlock(p probe, address string, to location.Location, c conditions) error {
	_, err := p.blob(to).StageBlockFromURL(p.ctx, blockID, address, &blockblob.StageBlockFromURLOptions{SourceModifiedAccessConditions: c.source})
	if err == nil {
		_, err = p.blob(to).CommitBlockList(p.ctx, []string{blockID}, &blockblob.CommitBlockListOptions{AccessConditions: c.destination})
	}
	return err
}

func ifMatch(etag azcore.ETag) *blob.AccessConditions {
	return &blob.AccessConditions{ModifiedAccessConditions: &blob.ModifiedAccessConditions{IfMatch: &etag}}
}

// wantRefused takes the outcome of a write whose condition is false.
func (p probe) wantRefused(condition string, err error) {
	p.want(err != nil, condition+" was ignored")
	p.want(!errors.Is(err, errCopyFailed), condition+" was checked only after the destination was emptied")
	if status := azure.Status(err); status != http.StatusPreconditionFailed && status != http.StatusConflict {
		p.must(err)
	}
}

// Each of these ends with a true condition, or a service that refused everything would pass.

func enforcesSource(w way, write writer) func(probe) {
	return func(p probe) {
		from, address := w.source(p)
		to := p.dst.Join("copy")
		old, current := p.put(from, "one"), p.put(from, "two")
		p.put(to, "replica")
		only := func(etag azcore.ETag) error {
			return write(p, address, to, conditions{source: &blob.SourceModifiedAccessConditions{SourceIfMatch: &etag}})
		}
		p.wantRefused("x-ms-source-if-match", only(old))
		p.wantContent(to, "replica", "a refused write changed the destination")
		p.accepted(only(current))
		p.wantContent(to, "two", "an accepted write left other bytes")
	}
}

func enforcesDestination(w way, write writer) func(probe) {
	return func(p probe) {
		from, address := w.source(p)
		to := p.dst.Join("copy")
		p.put(from, "new")
		old, current := p.put(to, "one"), p.put(to, "two")
		absent := &blob.AccessConditions{ModifiedAccessConditions: &blob.ModifiedAccessConditions{IfNoneMatch: new(azcore.ETagAny)}}
		p.wantRefused("If-None-Match: *", write(p, address, to, conditions{destination: absent}))
		p.wantRefused("If-Match", write(p, address, to, conditions{destination: ifMatch(old)}))
		p.wantContent(to, "two", "a refused write changed the destination")
		p.accepted(write(p, address, to, conditions{destination: ifMatch(current)}))
		p.wantContent(to, "new", "an accepted write left other bytes")
	}
}

func enforcesDelete(p probe) {
	at := p.src.Join("source")
	old, current := p.put(at, "one"), p.put(at, "two")
	_, err := p.blob(at).Delete(p.ctx, &blob.DeleteOptions{AccessConditions: ifMatch(old)})
	p.wantRefused("If-Match", err)
	_, err = p.blob(at).Delete(p.ctx, &blob.DeleteOptions{AccessConditions: ifMatch(current)})
	p.accepted(err)
}
