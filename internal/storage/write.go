package storage

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// Grant implements Source.
func (s *Store) Grant(ctx context.Context, at location.Location, life time.Duration, tags bool) (location.Secret, error) {
	address, err := s.source(at).Grant(ctx, at, life, tags)
	if len(address) <= job.MaxSourceURL {
		return address, err
	}
	cause := "escaping makes up to 12 bytes of a character; give the source a shorter name"
	if at.Service == location.S3 {
		cause = "it holds the escaped key and the role's session token; give the object a shorter key, " +
			"or send a request whose source is a URL presigned with an IAM user's keys, which has no token"
	}
	return "", fault.New(code.URLTooLong, "once signed, the source URL has %d bytes, over the service's limit of 2 KiB: %s", len(address), cause)
}

// Copy implements copier.Store. A URL that is refused with its stamp is sent again without.
func (s *Store) Copy(ctx context.Context, call copier.Call) (job.Write, error) {
	if call.Source.Service == location.S3 && len(call.Options.Metadata) == 0 {
		call.Options.Metadata = call.Version.Metadata // the service reads no x-amz-meta header
	}
	plain, stamped, err := s.addresses(ctx, call)
	if err != nil {
		return job.Write{}, err
	}
	write, err := s.destination(call.Destination).Copy(ctx, call, stamped)
	if err != nil && fault.Of(err).BlamesURL && stamped != plain {
		write, err = s.destination(call.Destination).Copy(ctx, call, plain)
	}
	return write, s.noting(call, err)
}

// addresses returns the source's URL, and the same with the stamp if it can take one.
func (s *Store) addresses(ctx context.Context, call copier.Call) (plain, stamped location.Secret, err error) {
	plain = location.Secret(call.Source.URL(""))
	switch {
	case call.Method == job.Sync:
		plain, err = s.Grant(ctx, call.Source, azure.BriefGrant, call.Options.CopyTags)
	case !s.ReadsItself(call):
		plain, err = s.Grant(ctx, call.Source, azure.LongGrant, call.Options.SourceIf.Tags != "")
	}
	if err != nil || call.Source.Service == location.Web {
		return plain, plain, err
	}
	for _, author := range []object.Author{call.Author, ""} { // the stamp matters more
		stamped = call.Stamp.On(plain, author)
		if call.Source.Service == location.S3 {
			stamped, err = s.S3.Presign(ctx, call.Source, azure.LongGrant, call.Stamp, author)
		}
		if len(stamped) <= job.MaxSourceURL {
			return plain, stamped, err
		}
	}
	return plain, plain, nil
}

// StageBlock implements copier.Store. Each block has a URL of its own, so no signature has to last.
func (s *Store) StageBlock(ctx context.Context, call copier.Call, block copier.Block) error {
	address, err := s.Grant(ctx, call.Source, azure.BriefGrant, false)
	if err != nil {
		return err
	}
	return s.noting(call, s.StageBlockFrom(ctx, call, block, address))
}

// Append implements copier.Store.
func (s *Store) Append(ctx context.Context, call copier.Call, block copier.Block) (etag string, err error) {
	address, err := s.Grant(ctx, call.Source, azure.BriefGrant, false)
	if err != nil {
		return "", err
	}
	etag, err = s.AppendFrom(ctx, call, block, address)
	return etag, s.noting(call, err)
}

// noting lets the source's adapter learn from a refused write.
func (s *Store) noting(call copier.Call, err error) error {
	if fault.Is(err, fault.Denied) && call.Source.Service.Azure() {
		s.destination(call.Source).DoubtKey(call.Source)
	}
	return err
}
