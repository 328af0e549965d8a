package storage

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// Lazy is a Presigner that is not made until it is needed.
type Lazy[P Presigner] func(context.Context) (P, error)

func with[P Presigner, T any](ctx context.Context, open Lazy[P], use func(P) (T, error)) (none T, _ error) {
	source, err := open(ctx)
	if err != nil {
		return none, err
	}
	return use(source)
}

// List implements plan.Lister.
func (l Lazy[P]) List(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Page, error) {
	return with(ctx, l, func(p P) (object.Page, error) { return p.List(ctx, prefix, request) })
}

// Stat implements Source.
func (l Lazy[P]) Stat(ctx context.Context, at location.Location) (object.Props, error) {
	return with(ctx, l, func(p P) (object.Props, error) { return p.Stat(ctx, at) })
}

// Grant implements Source.
func (l Lazy[P]) Grant(ctx context.Context, at location.Location, life time.Duration, _ bool) (location.Secret, error) {
	return l.Presign(ctx, at, life, "", "")
}

// Presign implements Presigner.
func (l Lazy[P]) Presign(ctx context.Context, at location.Location, life time.Duration, stamp object.Stamp, author object.Author) (location.Secret, error) {
	return with(ctx, l, func(p P) (location.Secret, error) { return p.Presign(ctx, at, life, stamp, author) })
}
