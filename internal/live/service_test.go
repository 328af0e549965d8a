package live

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

func serviceClaims() []claim {
	const names = "why such names are not moved"
	return []claim{
		{text: "A dot that ends a name is dropped", needs: names, try: renames("Ltd.", "Ltd")},
		{text: "A dot that ends an inner segment is dropped", needs: names, try: renames("Ltd./r", "Ltd/r")},
		{text: "Listings accept include=immutabilitypolicy,legalhold", needs: "backfilling holds by listing", try: listsProtection},
		{text: "A listing starts at the very name that startFrom gives", needs: "listing ranges at once", try: startsAtAName},
		{text: "A user delegation SAS that blobferry signs can be read", needs: "every copy under Entra ID", try: readsDelegated},
		{text: "Under an old SAS, the answer follows x-ms-version", needs: "newer options with a SAS of yours", try: followsVersion},
		{text: "x-ms-copy-source-error-code gives the source's own error", needs: "naming the cause of a failure", try: namesSourceError},
	}
}

func renames(sent, stored string) func(probe) {
	return func(p probe) {
		_, err := p.upload(p.dst.Join(sent), "content")
		p.accepted(err)
		blobs, err := p.list(p.dst, container.ListBlobsInclude{})
		p.must(err)
		_, found := blobs[stored]
		p.want(found, fmt.Sprintf("%q is listed as %q", sent, slices.Sorted(maps.Keys(blobs))))
	}
}

func listsProtection(p probe) {
	for _, folder := range []location.Location{p.src, p.dst} {
		_, err := p.list(folder, container.ListBlobsInclude{ImmutabilityPolicy: true, LegalHold: true})
		p.accepted(err)
	}
}

func startsAtAName(p probe) {
	for _, folder := range []location.Location{p.src, p.dst} {
		for _, name := range []string{"a", "b/é +", "c"} {
			p.put(folder.Join(name), "content")
		}
		from := folder.Name + "b/é +"
		page, err := p.container(folder).NewListBlobsFlatPager(&container.ListBlobsFlatOptions{Prefix: &folder.Name, StartFrom: &from}).NextPage(p.ctx)
		p.accepted(err)
		items := azure.Value(page.Segment).BlobItems
		p.want(len(items) == 2 && azure.Value(items[0].Name) == from, fmt.Sprintf("it lists %d blobs, where the last two of three were asked for", len(items)))
	}
}

func readsDelegated(p probe) {
	if p.source.Key != "" || p.source.SAS != "" {
		p.skip("the source is not reached by a sign-in")
	}
	at := p.src.Join("r 1+é#.txt") // the name is signed unescaped
	p.put(at, "content")
	address := p.signed(at)
	p.want(parameters(&address).Has("skoid"), "the URL is not signed with a user delegation key")
	stranger, err := blob.NewClientWithNoCredential(address, &blob.ClientOptions{ClientOptions: azure.ClientOptions(p.version)})
	p.must(err)
	response, err := stranger.DownloadStream(p.ctx, nil)
	p.accepted(err)
	p.must(response.Body.Close())
}

// followsVersion signs as of the oldest version that blobferry can, unless the account's own SAS has to do.
func followsVersion(p probe) {
	at := p.src.Join("a")
	p.put(at, "content")
	cfg, err := p.load("{}")
	p.must(err)
	cfg.ServiceVersion = "2020-12-06"
	older, err := app.New(cfg, p.credential, io.Discard)
	p.must(err)
	secret, err := older.Store.Grant(p.ctx, at, azure.BriefGrant, false)
	p.must(err)
	address := string(secret)
	signedAs := parameters(&address).Get("sv")
	if signedAs >= p.version {
		p.skip("the SAS is of version " + signedAs + ", which is not older")
	}
	stranger, err := blob.NewClientWithNoCredential(address, &blob.ClientOptions{ClientOptions: azure.ClientOptions(p.version)})
	p.must(err)
	answer, err := stranger.GetProperties(p.ctx, nil)
	p.accepted(err)
	p.want(azure.Value(answer.Version) >= p.version, fmt.Sprintf("a SAS of %s was answered as of %s", signedAs, azure.Value(answer.Version)))
}

func namesSourceError(p probe) {
	err := fromURL.copy(p, p.signed(p.src.Join("missing")), p.dst.Join("copy"), conditions{})
	p.want(err != nil, "a missing source was copied")
	failure, answered := errors.AsType[*azcore.ResponseError](err)
	if !answered || !refusal(err) {
		p.must(err)
	}
	code := failure.RawResponse.Header.Get("X-Ms-Copy-Source-Error-Code")
	p.want(code == "BlobNotFound", fmt.Sprintf("for a missing source it is %q, in the answer %s", code, brief(err)))
}
