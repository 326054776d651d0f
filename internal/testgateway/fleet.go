package testgateway

import (
	"bytes"
	"slices"

	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
)

// With returns the same home, for commands that have further variables.
func (h *Home) With(env ...string) *Home {
	with := *h
	with.env = slices.Concat(h.env, env)
	return &with
}

// Await waits until a node that was launched is ready.
func (n *Node) Await() *Node {
	n.t.Helper()
	return n.await()
}

// Output returns all that the node has printed and logged.
func (n *Node) Output() string { return n.read("stdout") + n.Log() }

// Client returns the SDK's client, for requests that a Bucket has no method for.
func (b *Bucket) Client() *s3.Client { return b.client }

// As returns the bucket for another access key.
func (b *Bucket) As(accessKey, secretKey string) *Bucket {
	return &Bucket{Name: b.Name, t: b.t, client: s3.New(b.client.Options(), func(o *s3.Options) {
		o.Credentials = credentials.NewStaticCredentialsProvider(accessKey, secretKey, "")
	})}
}

// PutIfAbsent is Put with If-None-Match: *.
func (b *Bucket) PutIfAbsent(key string, content Content) error {
	_, err := b.client.PutObject(b.context(), &s3.PutObjectInput{Bucket: &b.Name, Key: &key, Body: bytes.NewReader(content.Bytes()), IfNoneMatch: new("*")})
	return err
}
