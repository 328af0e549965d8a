// Package storage sends each call to the adapter of the location's service.
package storage

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/storage/azureblob"
)

// Source is a service that can be copied from.
type Source interface {
	plan.Lister
	Stat(ctx context.Context, at location.Location) (object.Props, error)
	// Grant returns a URL at which Azure can read this one object, and its tags
	// if asked, for as much of life as the credential allows.
	Grant(ctx context.Context, at location.Location, life time.Duration, tags bool) (location.Secret, error)
}

// Destination is a service that can be copied to.
type Destination interface {
	Source
	Copy(ctx context.Context, call copier.Call, source location.Secret) (job.Write, error)
	Abort(ctx context.Context, at location.Location, copyID, leaseID string) error
	Delete(ctx context.Context, at location.Location, deletion copier.Deletion) error
	CreateContainer(ctx context.Context, at location.Location) error
	// DoubtKey is told that a URL from Grant was refused.
	DoubtKey(at location.Location)
}

// Presigner is a Source whose signature covers the whole query, so that a stamp cannot be added afterwards.
type Presigner interface {
	Source
	Presign(ctx context.Context, at location.Location, life time.Duration, stamp object.Stamp, author object.Author) (location.Secret, error)
}

// Store is a copier.Store and a plan.Lister over every service.
type Store struct {
	*azureblob.Store
	Files Destination
	Web   Source
	S3    Presigner
}

func (s *Store) source(at location.Location) Source {
	switch at.Service {
	case location.Web:
		return s.Web
	case location.S3:
		return s.S3
	default:
		return s.destination(at)
	}
}

// destination relies on job.Check, which lets only Azure be written to.
func (s *Store) destination(at location.Location) Destination {
	if at.Service == location.File {
		return s.Files
	}
	return s.Store
}

// Stat implements copier.Store.
func (s *Store) Stat(ctx context.Context, at location.Location) (object.Props, error) {
	return s.source(at).Stat(ctx, at)
}

// List implements plan.Lister.
func (s *Store) List(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Page, error) {
	if prefix.IsAccount() {
		return plan.ListAccount(ctx, s.Store, prefix, request)
	}
	return s.source(prefix).List(ctx, prefix, request)
}

// Open implements plan.Streamer.
func (s *Store) Open(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Stream, error) {
	if prefix.Service == location.Blob && !prefix.IsAccount() {
		return s.Store.Open(ctx, prefix, request)
	}
	page, err := s.List(ctx, prefix, request)
	return page.Stream(), err
}

// Abort implements copier.Store.
func (s *Store) Abort(ctx context.Context, at location.Location, copyID, leaseID string) error {
	return s.destination(at).Abort(ctx, at, copyID, leaseID)
}

// Delete implements copier.Store.
func (s *Store) Delete(ctx context.Context, at location.Location, deletion copier.Deletion) error {
	return s.destination(at).Delete(ctx, at, deletion)
}

// CreateContainer makes a location's container or share, if it is missing.
func (s *Store) CreateContainer(ctx context.Context, at location.Location) error {
	return s.destination(at).CreateContainer(ctx, at)
}
