package acl

import (
	"encoding/xml"
	"slices"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
)

// Owner is an account in an XML document.
type Owner struct {
	ID          string
	DisplayName string
}

// NewOwner describes an account, whose display name is its id.
func NewOwner(id string) *Owner { return &Owner{id, id} }

// Document is the XML element AccessControlPolicy.
type Document struct {
	Owner *Owner
	List  *grantList `xml:"AccessControlList"`
}

type grantList struct {
	Grants []grantElement `xml:"Grant"`
}

type grantElement struct {
	Grantee    grantee
	Permission string
}

type grantee struct {
	Attributes   []xml.Attr `xml:",any,attr"`
	ID           string     `xml:",omitempty"`
	DisplayName  string     `xml:",omitempty"`
	URI          string     `xml:",omitempty"`
	EmailAddress string     `xml:",omitempty"`
}

// NewDocument describes the ACL of something that owner owns.
func NewDocument(owner string, list List) Document {
	if len(list) == 0 {
		list = List{{owner, FullControl}}
	}
	document := Document{Owner: NewOwner(owner), List: &grantList{}}
	for _, grant := range list {
		if grant == (Grant{}) {
			continue
		}
		who, kind := grantee{ID: grant.Grantee, DisplayName: grant.Grantee}, "CanonicalUser"
		if isGroup(grant.Grantee) {
			who, kind = grantee{URI: grant.Grantee}, "Group"
		}
		// Clients look for the literal prefix xsi, which encoding/xml would not choose.
		who.Attributes = []xml.Attr{
			{Name: xml.Name{Local: "xmlns:xsi"}, Value: "http://www.w3.org/2001/XMLSchema-instance"},
			{Name: xml.Name{Local: "xsi:type"}, Value: kind},
		}
		document.List.Grants = append(document.List.Grants, grantElement{who, grant.Permission})
	}
	return document
}

// XML reads an AccessControlPolicy document.
func (p Parser) XML(text []byte) (List, error) {
	var document Document
	if err := xmldoc.Decode(text, "AccessControlPolicy", &document); err != nil || document.List == nil {
		return nil, s3err.MalformedACLError
	}
	if len(document.List.Grants) > maxGrants {
		return nil, s3err.MalformedACLError.With("An ACL has at most %d grants.", maxGrants)
	}
	if document.Owner != nil && document.Owner.ID != "" && document.Owner.ID != p.Owner {
		return nil, s3err.AccessDenied.With("An ACL cannot change the owner.")
	}
	var groups, accounts List // in the order of a canned ACL
	for _, element := range document.List.Grants {
		if !slices.Contains([]string{Read, Write, ReadACP, WriteACP, FullControl}, element.Permission) {
			return nil, s3err.MalformedACLError.With("%.64q is not a permission.", element.Permission)
		}
		kind, name := "id", element.Grantee.ID
		if element.Grantee.URI != "" {
			kind, name = "uri", element.Grantee.URI
		} else if name == "" && element.Grantee.EmailAddress != "" {
			kind = "emailaddress"
		}
		grant, err := p.grant(kind, name, element.Permission)
		if err != nil {
			return nil, err
		}
		if isGroup(grant.Grantee) {
			groups = append(groups, grant)
		} else {
			accounts = append(accounts, grant)
		}
	}
	if len(document.List.Grants) == 0 {
		return List{{}}, nil
	}
	return append(groups, accounts...), nil
}
