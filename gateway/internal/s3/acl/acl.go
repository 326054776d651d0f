// Package acl parses, prints and evaluates the access control lists of buckets and objects.
package acl

import (
	"net/http"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

// The permissions that a grant can give.
const (
	Read        = "READ"
	Write       = "WRITE"
	ReadACP     = "READ_ACP"
	WriteACP    = "WRITE_ACP"
	FullControl = "FULL_CONTROL"
)

// The groups that a grant can name.
const (
	AllUsers           = "http://acs.amazonaws.com/groups/global/AllUsers"
	AuthenticatedUsers = "http://acs.amazonaws.com/groups/global/AuthenticatedUsers"
	logDelivery        = "http://acs.amazonaws.com/groups/s3/LogDelivery"
)

// BucketOwnerFullControl is the canned ACL that hands an object to the bucket's owner.
const BucketOwnerFullControl = "bucket-owner-full-control"

const maxGrants = 100

// Grant gives a permission to an account id or a group's URI.
type Grant struct{ Grantee, Permission string }

// List is an ACL. The empty list is the private one, which gives the owner full
// control; an ACL that grants nothing at all is one zero Grant.
type List []Grant

// Allows reports whether the list gives account ("" is anonymous) the
// permission. With ignorePublic, grants to the public groups do not count.
func (l List) Allows(account, permission string, ignorePublic bool) bool {
	return permission != "" && slices.ContainsFunc(l, func(g Grant) bool {
		switch {
		case g.Permission != permission && g.Permission != FullControl:
			return false
		case g.public():
			return !ignorePublic && (g.Grantee == AllUsers || account != "")
		}
		return account != "" && g.Grantee == account
	})
}

// Public reports whether the list grants anything to everyone or to every account.
func (l List) Public() bool { return slices.ContainsFunc(l, Grant.public) }

// OnlyFor reports whether the list grants nothing to anyone but account.
func (l List) OnlyFor(account string) bool {
	return !slices.ContainsFunc(l, func(g Grant) bool { return g.Grantee != account && g != Grant{} })
}

func (g Grant) public() bool { return g.Grantee == AllUsers || g.Grantee == AuthenticatedUsers }

func isGroup(grantee string) bool {
	return grantee == AllUsers || grantee == AuthenticatedUsers || grantee == logDelivery
}

// Parser reads ACLs for one bucket or object.
type Parser struct {
	Owner, BucketOwner string
	HasAccount         func(id string) bool
}

var grantHeaders = [...]struct{ name, permission string }{
	{"X-Amz-Grant-Read", Read},
	{"X-Amz-Grant-Write", Write},
	{"X-Amz-Grant-Read-Acp", ReadACP},
	{"X-Amz-Grant-Write-Acp", WriteACP},
	{"X-Amz-Grant-Full-Control", FullControl},
}

// Headers reads x-amz-acl or the x-amz-grant-* headers; given says whether there was any.
func (p Parser) Headers(header http.Header) (list List, given bool, err error) {
	for _, h := range grantHeaders {
		for _, value := range header[h.name] {
			for item := range strings.SplitSeq(value, ",") {
				kind, name, _ := strings.Cut(item, "=")
				grant, err := p.grant(strings.ToLower(strings.TrimSpace(kind)), strings.Trim(name, `" `), h.permission)
				if err != nil {
					return nil, true, err
				}
				list = append(list, grant)
			}
		}
	}
	canned := header.Get("X-Amz-Acl")
	switch {
	case len(list) > maxGrants:
		return nil, true, s3err.InvalidArgument.With("An ACL has at most %d grants.", maxGrants)
	case canned == "":
		return list, list != nil, nil
	case list != nil:
		return nil, true, s3err.InvalidRequest.With("A request can have a canned ACL or grant headers, not both.")
	}
	list, err = p.canned(canned)
	return list, true, err
}

func (p Parser) canned(name string) (List, error) {
	var others List
	switch name {
	case "private", "aws-exec-read":
	case "public-read":
		others = List{{AllUsers, Read}}
	case "public-read-write":
		others = List{{AllUsers, Read}, {AllUsers, Write}}
	case "authenticated-read":
		others = List{{AuthenticatedUsers, Read}}
	case "log-delivery-write":
		others = List{{logDelivery, Write}, {logDelivery, ReadACP}}
	case "bucket-owner-read":
		others = List{{p.BucketOwner, Read}}
	case BucketOwnerFullControl:
		others = List{{p.BucketOwner, FullControl}}
	default:
		return nil, s3err.InvalidArgument.With("%.64q is not a canned ACL.", name)
	}
	if others.OnlyFor(p.Owner) {
		return nil, nil
	}
	return append(others, Grant{p.Owner, FullControl}), nil
}

func (p Parser) grant(kind, name, permission string) (Grant, error) {
	switch {
	case kind == "emailaddress":
		return Grant{}, s3err.UnresolvableGrantByEmailAddress
	case kind == "id" && (name == p.Owner || p.HasAccount(name)), kind == "uri" && isGroup(name):
		return Grant{name, permission}, nil
	}
	return Grant{}, s3err.InvalidArgument.With("The grantee %.100q is neither the id of an account nor the URI of a group.", name)
}
