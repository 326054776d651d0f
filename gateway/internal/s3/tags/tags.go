// Package tags parses and checks the tags of objects and buckets.
package tags

import (
	"maps"
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
)

// Amazon's limits. Lengths count characters.
const (
	MaxOnObject = 10
	MaxOnBucket = 50

	maxKeyLength   = 128
	maxValueLength = 256
)

// Tag is one key and its value.
type Tag struct{ Key, Value string }

// Document is the XML element Tagging.
type Document struct {
	TagSet *TagSet
}

// TagSet is the list in a Document.
type TagSet struct {
	Tags []Tag `xml:"Tag"`
}

// NewDocument lists tags by key.
func NewDocument(tags map[string]string) Document {
	set := &TagSet{}
	for _, key := range slices.Sorted(maps.Keys(tags)) {
		set.Tags = append(set.Tags, Tag{key, tags[key]})
	}
	return Document{set}
}

// ParseXML reads a Tagging document of at most limit tags.
func ParseXML(text []byte, limit int) (map[string]string, error) {
	var document Document
	if err := xmldoc.Decode(text, "Tagging", &document); err != nil {
		return nil, err
	}
	if document.TagSet == nil {
		return nil, s3err.MalformedXML.With("Tagging needs a TagSet.")
	}
	return document.TagSet.Map(limit)
}

// ParseHeader reads an x-amz-tagging header, which has the form of a URL's query.
func ParseHeader(header string) (map[string]string, error) {
	if header == "" {
		return nil, nil
	}
	values, err := url.ParseQuery(header)
	if err != nil {
		return nil, s3err.InvalidArgument.With("x-amz-tagging must be URL-encoded, as in key=value&other=value.")
	}
	var list []Tag
	for key, all := range values {
		for _, value := range all {
			list = append(list, Tag{key, value})
		}
	}
	return TagSet{list}.Map(MaxOnObject)
}

// Map checks the tags, of which there may be limit, and returns their values by key.
func (s TagSet) Map(limit int) (map[string]string, error) {
	if len(s.Tags) > limit {
		return nil, s3err.InvalidTag.With("There can be at most %d tags.", limit)
	}
	tags := make(map[string]string, len(s.Tags))
	for _, tag := range s.Tags {
		_, repeated := tags[tag.Key]
		switch {
		case tag.Key == "" || !fits(tag.Key, maxKeyLength) || strings.HasPrefix(tag.Key, "aws:"):
			return nil, s3err.InvalidTag.With("A tag's key is 1 to %d printable characters and does not start with aws:.", maxKeyLength)
		case !fits(tag.Value, maxValueLength):
			return nil, s3err.InvalidTag.With("A tag's value is at most %d printable characters.", maxValueLength)
		case repeated:
			return nil, s3err.InvalidTag.With("The tag %q is given twice.", tag.Key)
		}
		tags[tag.Key] = tag.Value
	}
	return tags, nil
}

func fits(text string, length int) bool {
	return utf8.ValidString(text) && utf8.RuneCountInString(text) <= length && !strings.ContainsFunc(text, unicode.IsControl)
}
