package s3

import (
	"net/http"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/tags"
	"github.com/p2cstore/p2cstore/safe"
)

func (r *request) readTags(limit int) (map[string]string, error) {
	text, err := r.readDocument(smallDocument)
	if err != nil {
		return nil, err
	}
	return tags.ParseXML(text, limit)
}

func (r *request) getObjectTags() error {
	object, err := r.stat()
	if err != nil {
		return err
	}
	r.setVersion(object.Version)
	return r.replyXML("Tagging", tags.NewDocument(object.Tags))
}

func (r *request) putObjectTags() (err error) {
	if r.wanted.tags, err = r.readTags(tags.MaxOnObject); err != nil {
		return err
	}
	return r.replaceTags(http.StatusOK)
}

func (r *request) deleteObjectTags() error { return r.replaceTags(http.StatusNoContent) }

func (r *request) replaceTags(status int) error {
	err := r.update(safe.UpdateOptions{}, func(object *safe.Object) error {
		object.Tags = r.wanted.tags
		return nil
	})
	if err != nil {
		return err
	}
	return r.reply(status)
}
