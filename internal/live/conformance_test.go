package live

import (
	"fmt"
	"path"
	"strings"
	"testing"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/azure"
	"github.com/blobferry/blobferry/internal/testbed/storetest"
)

func inTurn(*testing.T) {}

func (r *run) conformance(t *testing.T) {
	lacks := storetest.Lacks{
		Tags: r.lacks(t, "Blob tags can be set and read", "the tag options", func(p probe, at location.Location) error {
			_, err := p.blob(at).SetTags(p.ctx, map[string]string{"team": "red"}, nil)
			if err == nil {
				_, err = p.blob(at).GetTags(p.ctx, nil)
			}
			return err
		}),
		Cool:    r.lacks(t, "The Cool tier can be set", "tier: Cool", setTier(blob.AccessTierCool)),
		Archive: r.lacks(t, "The Archive tier can be set", "tier: Archive", setTier(blob.AccessTierArchive)),
	}
	row := r.table.add(claim{text: "The storage conformance suite passes", needs: "the simulation's model of the service", vital: true})
	var failed []string
	var passed, skipped int
	storetest.Run(t, func(t *testing.T) storetest.Harness {
		t.Cleanup(func() {
			switch {
			case t.Failed():
				failed = append(failed, path.Base(t.Name()))
			case t.Skipped():
				skipped++
			default:
				passed++
			}
		})
		return r.harness(t, lacks)
	})
	switch {
	case r.ctx.Err() != nil:
		row.note = "the run was stopped"
	case len(failed) > 0:
		row.verdict, row.note = notHeld, "failed: "+strings.Join(failed, ", ")
	case passed > 0:
		row.verdict, row.note = held, fmt.Sprintf("%d cases passed, %d not supported", passed, skipped)
	}
}

// lacks tries a feature in both accounts, so that the suite does not take its absence for a bug.
func (r *run) lacks(t *testing.T, text, needs string, use func(probe, location.Location) error) bool {
	return r.try(t, claim{text: text, needs: needs, try: func(p probe) {
		for _, at := range []location.Location{p.src.Join("blob"), p.dst.Join("blob")} {
			p.put(at, "content")
			p.offered(at.Endpoint, use(p, at))
		}
	}}, inTurn).verdict == unsupported
}

func setTier(tier blob.AccessTier) func(probe, location.Location) error {
	return func(p probe, at location.Location) error {
		_, err := p.blob(at).SetTier(p.ctx, tier, nil)
		return err
	}
}

func (r *run) harness(t *testing.T, lacks storetest.Lacks) storetest.Harness {
	must := func(err error) {
		if t.Helper(); r.ctx.Err() != nil {
			t.SkipNow()
		} else if err != nil {
			t.Fatal(brief(err))
		}
	}
	must(r.ctx.Err())
	from, to := r.reserve(r.source), r.reserve(r.destination)
	must(r.create(from))
	return storetest.Harness{
		Store: r.store, From: from, To: to, Lacks: lacks,
		Put: func(at location.Location, content string, withMD5 bool) {
			if at.Container == to.Container {
				must(r.create(to))
			}
			var err error
			if withMD5 {
				_, err = r.upload(at, content)
			} else {
				err = r.uploadBlock(at, blockID, content, nil)
			}
			must(err)
		},
		Read: func(at location.Location) string {
			content, err := r.download(at)
			must(err)
			return content
		},
		Settle: func() {
			must(r.await(func() bool {
				blobs, err := r.list(to, container.ListBlobsInclude{Copy: true})
				if !bloberror.HasCode(err, bloberror.ContainerNotFound) {
					must(err)
				}
				for _, props := range blobs {
					if azure.Value(props.CopyStatus) == blob.CopyStatusTypePending {
						return false
					}
				}
				return true
			}))
		},
	}
}
