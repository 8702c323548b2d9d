package source

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/streams"
)

// Objects have the layout of JetStream's object store, so the nats command can
// read them. The client library's Put and Get are not used: Put keeps up to
// half a gigabyte in flight and fails at a reconnect, and Get gives a whole
// object one deadline.
const (
	streamName  = "OBJ_" + BucketName
	chunkPrefix = "$O." + BucketName + ".C."
	metaPrefix  = "$O." + BucketName + ".M."
	chunkSize   = 512 << 10
)

const cleanUpTimeout = 2 * time.Second

// The ways in which the source can lack what it was given.
var (
	ErrGone    = errors.New("the byte source has no such object")
	ErrDamaged = errors.New("the bytes in the byte source do not match their digest")
)

// Object describes what is stored under a name.
type Object struct {
	info jetstream.ObjectInfo
	// sequence and touched are those of the message that holds info.
	sequence uint64
	touched  time.Time
}

// Size is the number of bytes in the object.
func (o Object) Size() int64 { return int64(o.info.Size) }

func (o Object) exists() bool { return o.sequence != 0 && !o.info.Deleted }

func metaSubject(name string) string {
	return metaPrefix + base64.URLEncoding.EncodeToString([]byte(name))
}

func objectIn(message streams.Message) (Object, error) {
	object := Object{sequence: message.Sequence, touched: message.Time}
	if message.Sequence == 0 {
		return object, nil
	}
	if err := json.Unmarshal(message.Data, &object.info); err != nil {
		return object, fmt.Errorf("message %d of %s describes no object: %w", message.Sequence, streamName, err)
	}
	return object, nil
}

func (s *Store) lookUp(ctx context.Context, name string) (Object, error) {
	message, err := s.conn.Last(ctx, streamName, metaSubject(name))
	if err != nil {
		return Object{}, err
	}
	return objectIn(message)
}

// upload stores the chunks of an object, which has no name until describe gives it one.
func (s *Store) upload(ctx context.Context, id string, meta jetstream.ObjectMeta, body io.Reader) (info jetstream.ObjectInfo, digest string, err error) {
	defer func() {
		if err != nil {
			// Also after a cancellation: nothing else finds the chunks of a bundle.
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpTimeout)
			defer cancel()
			_ = s.purge(ctx, chunkPrefix+id)
		}
	}()
	meta.Opts = &jetstream.ObjectMetaOptions{ChunkSize: chunkSize}
	info = jetstream.ObjectInfo{ObjectMeta: meta, Bucket: BucketName, NUID: id}
	sum := sha256.New()
	var chunk bytes.Buffer
	for last := uint64(0); ; info.Chunks++ {
		chunk.Reset()
		if _, err := chunk.ReadFrom(io.LimitReader(body, chunkSize)); err != nil {
			return info, "", err
		}
		if chunk.Len() == 0 {
			info.Digest = jetstream.GetObjectDigestValue(sum)
			return info, hex.EncodeToString(sum.Sum(nil)), nil
		}
		sum.Write(chunk.Bytes())
		info.Size += uint64(chunk.Len())
		if last, err = s.appendChunk(ctx, chunkPrefix+id, chunk.Bytes(), last); err != nil {
			return info, "", err
		}
	}
}

// appendChunk stores a chunk exactly once, on a subject that has no other writer.
func (s *Store) appendChunk(ctx context.Context, subject string, chunk []byte, after uint64) (uint64, error) {
	ack, err := streams.Retry(ctx, func(ctx context.Context) (*jetstream.PubAck, error) {
		return s.conn.JetStream.Publish(ctx, subject, chunk, jetstream.WithExpectLastSequencePerSubject(after))
	})
	if err == nil {
		return ack.Sequence, nil
	}
	if streams.IsConflict(err) { // perhaps only the ack of an earlier try was lost
		if last, _ := s.conn.Last(ctx, streamName, subject); last.Sequence > after && bytes.Equal(last.Data, chunk) {
			return last.Sequence, nil
		}
	}
	return 0, err
}

// describe replaces the description that was read at a sequence, and reports whether it was still the last.
func (s *Store) describe(ctx context.Context, info jetstream.ObjectInfo, after uint64) (bool, error) {
	data, err := json.Marshal(info)
	if err != nil {
		return false, err
	}
	err = streams.Do(ctx, func(ctx context.Context) error {
		message := &nats.Msg{Subject: metaSubject(info.Name), Data: data, Header: nats.Header{jetstream.MsgRollup: {jetstream.MsgRollupSubject}}}
		_, err := s.conn.JetStream.PublishMsg(ctx, message, jetstream.WithExpectLastSequencePerSubject(after))
		return err
	})
	if streams.IsConflict(err) {
		return false, nil
	}
	return err == nil, err
}

func (s *Store) purge(ctx context.Context, subject string, options ...jetstream.StreamPurgeOpt) error {
	return streams.Do(ctx, func(ctx context.Context) error {
		return s.stream.Purge(ctx, append(options, jetstream.WithPurgeSubject(subject))...)
	})
}

// OpenObject streams an object. Reading to the end checks its digest.
func (s *Store) OpenObject(ctx context.Context, name string) (io.ReadCloser, error) {
	object, err := s.lookUp(ctx, name)
	if err != nil {
		return nil, err
	}
	if !object.exists() {
		return nil, ErrGone
	}
	return io.NopCloser(&download{ctx: ctx, conn: s.conn, info: object.info, sum: sha256.New()}), nil
}

// download holds one page of chunks at a time.
type download struct {
	ctx  context.Context
	conn *streams.Conn
	info jetstream.ObjectInfo
	sum  hash.Hash

	page  []streams.Message
	chunk []byte
	after uint64
	size  uint64
}

func (d *download) Read(p []byte) (int, error) {
	for len(d.chunk) == 0 {
		if err := d.nextChunk(); err != nil {
			return 0, err
		}
	}
	n := copy(p, d.chunk)
	d.chunk = d.chunk[n:]
	return n, nil
}

func (d *download) nextChunk() (err error) {
	if len(d.page) == 0 && d.size < d.info.Size {
		if d.page, err = d.conn.Page(d.ctx, streamName, chunkPrefix+d.info.NUID, d.after); err != nil {
			return err
		}
	}
	if len(d.page) == 0 {
		if jetstream.GetObjectDigestValue(d.sum) != d.info.Digest {
			return ErrDamaged
		}
		return io.EOF
	}
	d.chunk, d.after, d.page = d.page[0].Data, d.page[0].Sequence, d.page[1:]
	d.size += uint64(len(d.chunk))
	d.sum.Write(d.chunk)
	return nil
}
