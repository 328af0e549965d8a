package live

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/appendblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

func blockClaims() []claim {
	return []claim{
		{text: "Staged blocks leave the destination readable, with its ETag", needs: "a good replica stays readable", vital: true, try: stagingIsUnseen},
		{text: "36-character block IDs go over a blob committed with shorter ones", needs: "overwriting another tool's blob by blocks", try: mixesIDLengths},
		{text: "Put Block From URL reads a page blob", needs: "converting to a block blob", try: stagesFrom(probe.putPageBlob)},
		{text: "Put Block From URL reads an append blob", needs: "converting to a block blob", try: stagesFrom(probe.putAppendBlob)},
		{text: "Put Block List stores an MD5 unchecked", needs: "why an MD5 never justifies a delete", try: storesAnyMD5},
		{text: "Append Block From URL adds a range at an append position", needs: "copying only a log's new bytes", try: appendsRange},
		{text: "Append Block From URL refuses another position", needs: "a duplicate never appends twice", vital: true, try: enforcesPosition},
	}
}

func stagingIsUnseen(p probe) {
	from, to := p.src.Join("source"), p.dst.Join("copy")
	p.put(from, "new")
	before := p.put(to, "replica")
	_, err := p.blob(to).StageBlockFromURL(p.ctx, blockID, p.signed(from), nil)
	p.must(err)
	p.wantContent(to, "replica", "the content changed")
	p.want(azure.Value(p.props(to).ETag) == before, "the ETag changed")
}

func mixesIDLengths(p probe) {
	from, to := p.src.Join("source"), p.dst.Join("copy")
	p.put(from, "new")
	err := p.uploadBlock(to, base64.StdEncoding.EncodeToString([]byte("short")), "old", nil)
	p.must(err)
	p.accepted(byBlock(p, p.signed(from), to, conditions{}))
	p.wantContent(to, "new", "the commit left other bytes")
}

func stagesFrom(create func(probe, location.Location)) func(probe) {
	return func(p probe) {
		from, to := p.src.Join("source"), p.dst.Join("copy")
		create(p, from)
		p.accepted(byBlock(p, p.signed(from), to, conditions{}))
		p.wantContent(to, page, "the commit left other bytes")
	}
}

func storesAnyMD5(p probe) {
	at, wrong := p.dst.Join("blob"), md5.Sum([]byte("other"))
	err := p.uploadBlock(at, blockID, "content", &blockblob.CommitBlockListOptions{HTTPHeaders: &blob.HTTPHeaders{BlobContentMD5: wrong[:]}})
	p.accepted(err)
	p.want(bytes.Equal(p.props(at).ContentMD5, wrong[:]), "the blob does not have the MD5 that it was given")
}

// laggingLog makes a log and a replica that lacks its tail. catchUp appends the tail where the replica ended.
func (p probe) laggingLog() (replica location.Location, catchUp func() error) {
	from, to := p.src.Join("log"), p.dst.Join("log")
	p.putAppendBlob(from)
	p.putAppendBlob(to)
	_, err := p.appendBlob(from).AppendBlock(p.ctx, body("tail"), nil)
	p.must(err)
	return to, func() error {
		_, err := p.appendBlob(to).AppendBlockFromURL(p.ctx, p.signed(from), &appendblob.AppendBlockFromURLOptions{
			Range:                          blob.HTTPRange{Offset: int64(len(page)), Count: int64(len("tail"))},
			AppendPositionAccessConditions: &appendblob.AppendPositionAccessConditions{AppendPosition: new(int64(len(page)))},
		})
		return err
	}
}

func appendsRange(p probe) {
	replica, catchUp := p.laggingLog()
	p.accepted(catchUp())
	p.wantContent(replica, page+"tail", "the replica holds other bytes")
}

func enforcesPosition(p probe) {
	replica, catchUp := p.laggingLog()
	p.offered("Append Block From URL", catchUp())
	p.wantRefused("the append position", catchUp())
	p.wantContent(replica, page+"tail", "a refused write changed the replica")
}
