package events

import (
	"errors"
	"net/url"
	"strings"

	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/object"
)

// readS3Event reads a record of an S3 notification, or an EventBridge event.
func readS3Event(n loose.Node) (*Change, error) {
	var detail, when loose.Node
	switch {
	case strings.HasPrefix(strings.TrimPrefix(lowered(n.Get("eventName").Text), "s3:"), "objectcreated:"):
		detail, when = n.Get("s3"), n.Get("eventTime")
	case lowered(n.Get("detail-type").Text) == "object created":
		detail, when = n.Get("detail"), n.Get("time")
	case !n.Has("eventName") && n.Has("eventSource"):
		return nil, errors.New("the record has no eventName, so it is not an S3 event")
	default:
		return nil, nil
	}
	change := Change{Kind: Created, URL: "s3://", Container: strings.TrimSpace(detail.Get("bucket").Get("name").Text)}
	change.Time, _ = loose.Time(when)
	key := detail.Get("object").Get("key").Text
	var err error
	change.Name, err = url.QueryUnescape(key)
	if err != nil || strings.Contains(key, " ") {
		change.Name = key // it cannot be form-encoded, so someone has decoded it already
	}
	// Notifications are documented as form-encoded; EventBridge's keys are not documented.
	if n.Has("detail-type") && key != change.Name {
		change.OtherName, change.ETag = key, object.ETag(detail.Get("object").Get("etag").Text)
	}
	if !change.named() {
		return nil, errors.New("the S3 event has no bucket name or no object key")
	}
	return &change, nil
}
