package blobstore

import (
	"context"
	"fmt"
	"io"
	"net/url"
	"path"
	"strings"
	"time"

	"gocloud.dev/blob"
	_ "gocloud.dev/blob/azureblob" // azblob://
	_ "gocloud.dev/blob/gcsblob"   // gs://
	_ "gocloud.dev/blob/s3blob"    // s3://
	"gocloud.dev/gcerrors"
)

const (
	pageSize = 1000
	// An upload holds a few parts in memory, and shows progress only between them.
	partSize       = 8 << 20
	parallelParts  = 2
	uploadPatience = 4
)

// cloud is a bucket of gocloud.dev/blob.
type cloud struct {
	bucket   *blob.Bucket
	patience time.Duration
}

func openCloud(ctx context.Context, u *url.URL, patience time.Duration) (*cloud, error) {
	prefix := strings.Trim(u.Path, "/")
	u.Path, u.RawPath = "", ""
	// Credentials keep this context to refresh themselves with.
	bucket, err := blob.OpenBucket(context.WithoutCancel(ctx), u.String())
	if err != nil {
		return nil, err
	}
	if prefix != "" {
		bucket = blob.PrefixedBucket(bucket, prefix+"/")
	}
	return &cloud{bucket: bucket, patience: patience}, nil
}

func (c *cloud) close() error { return c.bucket.Close() }

// confirmed runs op, and believes a "not found" only if a listing agrees. The
// drivers also say it of a missing bucket.
func (c *cloud) confirmed(ctx context.Context, key string, op func() error) error {
	var err error
	for range 3 { // the object may be created between the two calls
		if err = op(); codeOf(err) != gcerrors.NotFound {
			return explainCloud(err)
		}
		page, _, err := c.page(ctx, key, blob.FirstPageToken, 1)
		if err != nil {
			return err
		}
		if len(page) == 0 || page[0].Key != key {
			return ErrNotFound
		}
	}
	return fmt.Errorf("the object is listed but not accessible: %w", err)
}

func (c *cloud) open(ctx context.Context, key string) (io.ReadCloser, error) {
	var r io.ReadCloser
	err := c.confirmed(ctx, key, func() error {
		dog := watch(ctx, c.patience)
		body, err := c.bucket.NewReader(dog.ctx, key, nil)
		if err != nil {
			return dog.finish(err)
		}
		r = dog.download(body)
		return nil
	})
	return r, err
}

func (c *cloud) stat(ctx context.Context, key string) (Object, error) {
	var object Object
	err := c.confirmed(ctx, key, func() error {
		dog := watch(ctx, c.patience)
		attrs, err := c.bucket.Attributes(dog.ctx, key)
		if err == nil {
			object = Object{Key: key, Size: attrs.Size, Modified: attrs.ModTime}
		}
		return dog.finish(err)
	})
	return object, err
}

func (c *cloud) write(ctx context.Context, key string, r io.Reader, onlyIfAbsent bool) error {
	dog := watch(ctx, uploadPatience*c.patience)
	w, err := c.bucket.NewWriter(dog.ctx, key, &blob.WriterOptions{
		ContentType:    contentType(key),
		IfNotExist:     onlyIfAbsent,
		BufferSize:     partSize,
		MaxConcurrency: parallelParts,
	})
	if err != nil {
		return dog.finish(err)
	}
	if _, err = io.Copy(struct{ io.Writer }{w}, dog.upload(r)); err != nil {
		dog.cancel(nil) // or Close would publish the part that was written
		_ = w.Close()
	} else {
		err = w.Close()
	}
	if err = dog.finish(err); onlyIfAbsent && codeOf(err) == gcerrors.FailedPrecondition {
		return ErrExists
	}
	return explainCloud(err)
}

func contentType(key string) string {
	switch path.Ext(key) {
	case ".json":
		return "application/json"
	case ".feather":
		return "application/vnd.apache.arrow.file"
	}
	return "application/octet-stream"
}

func (c *cloud) remove(ctx context.Context, key string) error {
	return c.confirmed(ctx, key, func() error {
		dog := watch(ctx, c.patience)
		return dog.finish(c.bucket.Delete(dog.ctx, key))
	})
}

func (c *cloud) list(ctx context.Context, prefix string, yield func(Object) bool) error {
	for token := blob.FirstPageToken; len(token) > 0; {
		page, next, err := c.page(ctx, prefix, token, pageSize)
		if err != nil {
			return err
		}
		for _, item := range page {
			if !yield(Object{Key: item.Key, Size: item.Size, Modified: item.ModTime}) {
				return nil
			}
		}
		token = next
	}
	return nil
}

func (c *cloud) page(ctx context.Context, prefix string, token []byte, size int) ([]*blob.ListObject, []byte, error) {
	dog := watch(ctx, c.patience)
	page, next, err := c.bucket.ListPage(dog.ctx, token, size, &blob.ListOptions{Prefix: prefix})
	return page, next, explainCloud(dog.finish(err))
}
