package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/testbed"
)

type sandbox struct {
	*testbed.Azurite
	noEvent bool
}

func (s sandbox) origin() string { return "http://" + s.BlobAddress }

func quoted(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

func each(ctx context.Context, paths []string, do func(context.Context, string) error) error {
	for _, path := range paths {
		account, rest, _ := strings.Cut(path, "/")
		known := account == testbed.Prod || account == testbed.Backup
		if !known || rest == "" {
			return fmt.Errorf("%q must begin with prod/ or backup/ and a container", path)
		}
		if err := do(ctx, path); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	return nil
}

func (s sandbox) put(ctx context.Context, path, text, tier string) error {
	options := &blockblob.UploadOptions{}
	if tier != "" {
		options.Tier = new(blob.AccessTier(tier))
	}
	return each(ctx, []string{path}, func(ctx context.Context, path string) error {
		upload, err := s.Put(path, []byte(text), options)
		if err != nil {
			return err
		}
		return s.send(ctx, testbed.NewEvent("BlobCreated", s.origin(), upload).String())
	})
}

func (s sandbox) remove(ctx context.Context, path string) error {
	if _, err := s.Blob(path).Delete(ctx, nil); err != nil {
		return err
	}
	return s.send(ctx, testbed.NewEvent("BlobDeleted", s.origin(), testbed.Upload{Path: path}).String())
}

func (s sandbox) scan(ctx context.Context, path string) error {
	props, err := s.Blob(path).GetProperties(ctx, nil)
	if err != nil {
		return err
	}
	return s.send(ctx, testbed.CleanScan(s.origin(), testbed.Upload{Path: path, ETag: string(*props.ETag)}))
}

func (s sandbox) list(ctx context.Context, path string) error {
	client, prefix := s.Container(path)
	pages := client.NewListBlobsFlatPager(&container.ListBlobsFlatOptions{Prefix: &prefix})
	for pages.More() {
		page, err := pages.NextPage(ctx)
		if bloberror.HasCode(err, bloberror.ContainerNotFound) {
			return nil
		} else if err != nil {
			return err
		}
		for _, item := range page.Segment.BlobItems {
			whole := strings.TrimSuffix(strings.TrimSuffix(path, prefix), "/") + "/" + *item.Name
			text, err := s.Get(whole)
			if bloberror.HasCode(err, bloberror.BlobArchived) {
				text = []byte("(cannot be read)")
			} else if err != nil {
				return err
			}
			fmt.Printf("%s  %s  %s\n", whole, *cmp.Or(item.Properties.AccessTier, new(blob.AccessTier("-"))), text)
		}
	}
	return nil
}

func (s sandbox) send(ctx context.Context, event string) error {
	if s.noEvent {
		return nil
	}
	work, err := s.Queue(config.DefaultQueue)
	if err != nil {
		return err
	}
	return work.Send(ctx, []byte(event), 0)
}

func (s sandbox) drain(ctx context.Context, name string) error {
	q, err := s.Queue(name)
	if err != nil {
		return err
	}
	deliveries, err := q.Receive(ctx, 32, time.Minute)
	for _, delivery := range deliveries {
		fmt.Println(string(delivery.Body))
		if err := delivery.Ack(ctx); err != nil {
			return err
		}
	}
	return err
}
