package live

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

const stamp, author = "Kabcdefghijklmnopqrstu", "1abcdefghij"

func showsStamp(query url.Values) bool {
	return query.Get("blobferry") == stamp && query.Get("blobferryrun") == author
}

// stampClaims are not vital: without the stamp a job has less proof, and deletes less.
func stampClaims() (claims []claim) {
	for _, w := range ways {
		claims = append(claims,
			claim{text: w.name + ": ?blobferry= on the source is accepted", needs: "stamping a copy", try: func(p probe) {
				w.copied(p, "plain") // so that a refusal can only be of the stamp
				err := w.stamped(p)
				p.want(!errors.Is(err, errCopyFailed), errCopyFailed.Error())
				p.accepted(err)
			}},
			claim{text: w.name + ": Get Blob Properties shows it", needs: "sparing a copy; proof for a move", try: func(p probe) {
				p.must(w.stamped(p))
				p.want(showsStamp(parameters(p.props(p.dst.Join("copy")).CopySource)), "the copy record lacks it")
			}},
			claim{text: w.name + ": a listing shows it", needs: "backfill and verify by listing", try: func(p probe) {
				p.must(w.stamped(p))
				p.want(showsStamp(parameters(p.listedSource("copy"))), "the listed copy record lacks it")
			}},
		)
	}
	return append(claims, claim{text: "The copy record drops the source's sig", needs: "hiding the SAS from a copy's readers", try: dropsSignature})
}

func (w way) stamped(p probe) error {
	from, address := w.source(p)
	p.put(from, "content")
	separator := "?"
	if strings.Contains(address, "?") {
		separator = "&"
	}
	return w.copy(p, address+separator+"blobferry="+stamp+"&blobferryrun="+author, p.dst.Join("copy"), conditions{})
}

func parameters(address *string) url.Values {
	_, query, _ := strings.Cut(azure.Value(address), "?")
	values, _ := url.ParseQuery(query)
	return values
}

func (p probe) listedSource(name string) *string {
	blobs, err := p.list(p.dst, container.ListBlobsInclude{Copy: true})
	p.must(err)
	return blobs[name].CopySource
}

// eachRecord makes a copy by each operation, since their records need not behave alike.
func (p probe) eachRecord(use func(w way, name string)) {
	for i, w := range []way{fromURL, across} {
		name := fmt.Sprint("copy", i)
		if p.props(w.copied(p, name)).CopySource == nil {
			p.skip(w.name + " left no copy record")
		}
		use(w, name)
	}
}

func dropsSignature(p probe) {
	p.eachRecord(func(w way, name string) {
		p.want(!parameters(p.props(p.dst.Join(name)).CopySource).Has("sig"), "Get Blob Properties shows it after "+w.name)
		p.want(!parameters(p.listedSource(name)).Has("sig"), "a listing shows it after "+w.name)
	})
}

func recordClaims() []claim {
	const stale = "a move never trusts a stale stamp"
	return []claim{
		{text: "Put Blob clears the copy record", needs: stale, vital: true, try: clears(func(p probe, at location.Location) {
			p.put(at, "changed")
		})},
		{text: "Put Block List clears the copy record", needs: stale, vital: true, try: clears(func(p probe, at location.Location) {
			err := p.uploadBlock(at, blockID, "changed", nil)
			p.must(err)
		})},
		{text: "Set Blob Properties clears the copy record", needs: "noticing changed headers", try: clears(func(p probe, at location.Location) {
			_, err := p.blob(at).SetHTTPHeaders(p.ctx, blob.HTTPHeaders{BlobContentType: new("text/plain")}, nil)
			p.must(err)
		})},
		{text: "Set Blob Metadata keeps the copy record", needs: "sparing a copy", try: keeps(func(p probe, at location.Location) {
			_, err := p.blob(at).SetMetadata(p.ctx, map[string]*string{"seen": new("yes")}, nil)
			p.must(err)
		})},
		{text: "Set Blob Tier keeps the copy record", needs: "sparing a copy", try: keeps(func(p probe, at location.Location) {
			_, err := p.blob(at).SetTier(p.ctx, blob.AccessTierCool, nil)
			p.offered("tiers", err)
		})},
		{text: "An append after a copy moves Last-Modified past it, or clears the record", needs: stale, vital: true, try: showsWrite(probe.putAppendBlob, probe.appendPage)},
		{text: "Put Page after a copy moves Last-Modified past it, or clears the record", needs: stale, vital: true, try: showsWrite(probe.putPageBlob, probe.writePage)},
	}
}

func clears(write func(probe, location.Location)) func(probe) {
	return leavesRecord(false, "kept", write)
}
func keeps(write func(probe, location.Location)) func(probe) {
	return leavesRecord(true, "cleared", write)
}

func leavesRecord(want bool, instead string, write func(probe, location.Location)) func(probe) {
	return func(p probe) {
		p.eachRecord(func(w way, name string) {
			listed := p.listedSource(name) != nil
			write(p, p.dst.Join(name))
			seen := "the record of " + w.name + " is " + instead
			p.want((p.props(p.dst.Join(name)).CopySource != nil) == want, seen)
			p.want(!listed || (p.listedSource(name) != nil) == want, seen+" in listings")
		})
	}
}

// showsWrite is for the types of blob that are written in place.
func showsWrite(create, write func(probe, location.Location)) func(probe) {
	return func(p probe) {
		from, address := across.source(p)
		to := p.dst.Join("copy")
		create(p, from)
		create(p, p.dst.Join("same type")) // the destination account may be the one that lacks it
		p.must(across.copy(p, address, to, conditions{}))
		// Both times are whole seconds, and may differ by one with no write at all.
		p.must(p.pause(2100 * time.Millisecond))
		write(p, to)
		after := p.props(to)
		lead := azure.Value(after.LastModified).Sub(azure.Value(after.CopyCompletionTime))
		p.want(after.CopySource == nil || lead > time.Second, fmt.Sprintf("the record stays, and Last-Modified is %v after the copy", lead))
	}
}
