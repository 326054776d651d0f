package s3

import (
	"cmp"
	"crypto/tls"
	"maps"
	"math"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/access"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/policy"
)

// Fact gives a bucket policy the value of a condition key.
func (q question) Fact(key string) []string {
	requested := q.request.wanted.tags
	if q.upload != nil {
		requested = q.upload.Tags
	}
	if name, ok := strings.CutPrefix(key, policy.RequestTag); ok {
		return tagFact(requested, name)
	}
	if name, ok := strings.CutPrefix(key, policy.ExistingTag); ok && q.object != nil {
		return tagFact(q.object.Tags, name)
	}
	if key == "s3:requestobjecttagkeys" {
		return slices.Collect(maps.Keys(requested))
	}
	if value := cmp.Or(q.request.callerFact(key), q.lockFact(key), q.targetFact(key)); value != "" || key == "s3:prefix" && q.action.Lists() {
		return []string{value}
	}
	return nil
}

func tagFact(tags map[string]string, name string) []string {
	if value, ok := tags[name]; ok {
		return []string{value}
	}
	return nil
}

func (r *request) callerFact(key string) string {
	who := r.caller.Principal
	switch key {
	case "aws:currenttime":
		return r.now.UTC().Format(time.RFC3339)
	case "aws:epochtime":
		return strconv.FormatInt(r.now.Unix(), 10)
	case "aws:sourceip":
		address, _, _ := net.SplitHostPort(r.http.RemoteAddr)
		return address
	case "aws:securetransport":
		return strconv.FormatBool(r.http.TLS != nil)
	case "s3:tlsversion":
		if r.http.TLS != nil {
			return strings.TrimPrefix(tls.VersionName(r.http.TLS.Version), "TLS ")
		}
	case "aws:referer":
		return r.http.Referer()
	case "aws:useragent":
		return r.http.UserAgent()
	case "aws:username":
		return who.Key
	case "aws:userid":
		return cmp.Or(who.Key, "anonymous")
	case "aws:principalaccount":
		return cmp.Or(who.Account, "anonymous")
	case "aws:principalarn":
		return principalFact(who, "", "arn:aws:iam::"+who.Account+":root", "arn:aws:iam::"+who.Account+":user/"+who.Key)
	case "aws:principaltype":
		return principalFact(who, "Anonymous", "Account", "User")
	case "s3:authtype":
		return r.signature.Place
	case "s3:signatureversion":
		return r.signature.Version
	case "s3:signatureage":
		if !r.signature.Signed.IsZero() {
			return strconv.FormatInt(r.now.Sub(r.signature.Signed).Milliseconds(), 10)
		}
	}
	return ""
}

func principalFact(who policy.Principal, ifAnonymous, ifAccount, ifUser string) string {
	switch who.Account {
	case "":
		return ifAnonymous
	case who.Key:
		return ifAccount
	}
	return ifUser
}

func (q question) lockFact(key string) string {
	retention, legalHold, asked := q.request.wanted.retention, q.request.wanted.legalHold, q.request.now
	if q.upload != nil {
		retention, legalHold, asked = q.upload.Retention, q.upload.Headers[legalHoldHeader], q.upload.Started
	}
	switch {
	case key == "s3:object-lock-legal-hold":
		return legalHold
	case retention.Mode == "":
	case key == "s3:object-lock-mode":
		return modeName(retention.Mode)
	case key == "s3:object-lock-retain-until-date":
		return retention.Until.UTC().Format(time.RFC3339)
	case key == "s3:object-lock-remaining-retention-days":
		return strconv.Itoa(int(math.Ceil(retention.Until.Sub(asked).Hours() / 24)))
	}
	return ""
}

func (q question) targetFact(key string) string {
	r := q.request
	name := strings.TrimPrefix(key, "s3:")
	switch name {
	case "resourceaccount":
		return q.bucket.Owner
	case "versionid":
		return q.version
	case "prefix":
		if q.action.Lists() {
			return q.key
		}
	case "delimiter", "max-keys":
		if q.action.Lists() {
			return r.query.Get(name)
		}
	case "objectcreationoperation":
		if q.action == access.PutObject {
			return strconv.FormatBool(!r.query.Has("uploads") && !r.query.Has("partNumber"))
		}
	case "if-match":
		return q.ifMatch
	case "if-none-match":
		// Policies ask for it to forbid overwriting, which an ETag here would not prevent.
		if r.joined("If-None-Match") == "*" && r.action == access.PutObject {
			return "*"
		}
	case "x-amz-copy-source":
		if r.http.Method != http.MethodPut { // nothing else copies
			return ""
		}
		// Decoded, so that another spelling of the same source does not slip past a denial.
		if source, err := parseCopySource(r.header.Get(name)); err == nil {
			return source.bucket + "/" + source.key
		}
	}
	if !strings.HasPrefix(name, "x-amz-") {
		return ""
	}
	header := http.CanonicalHeaderKey(name)
	if q.upload != nil && (slices.Contains(uploadFacts, header) || header == redirectHeader) {
		return q.upload.Headers[header]
	}
	return r.joined(header)
}

// uploadFacts are the headers that only the start of an upload carries. The
// upload and its object keep them, so that a policy judges the parts, the
// completion and a retry of that alike. They are never sent back.
var uploadFacts = []string{
	"X-Amz-Acl", "X-Amz-Grant-Read", "X-Amz-Grant-Write", "X-Amz-Grant-Read-Acp", "X-Amz-Grant-Write-Acp",
	"X-Amz-Grant-Full-Control", storageClassHeader, encryptionHeader, "X-Amz-" + customerAlgorithmSuffix, legalHoldHeader,
}
