package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"unicode"
)

const maxLocationLength = 4096

var (
	schemePattern = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9+.-]{1,15})://([^/]*)(.*)$`)
	// almostURLPattern matches "s3:/bucket", "me@host:/srv" and "me:secret@host",
	// which nobody means as a folder.
	almostURLPattern = regexp.MustCompile(`^(?:[A-Za-z0-9]{2,}:[/\\]|[^/\\]*@[^/\\]*:|[^/\\]{2,}:.*@|[A-Za-z0-9]{2,}//.*@)|://`)
	drivePattern     = regexp.MustCompile(`^[A-Za-z]:[/\\]`)
	bucketPattern    = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,254}$`)
)

// ParseBackend turns a command-line argument, a path or a URL, into a Backend
// named after the last element of its path (or, with no path, its bucket or
// host). A relative path starts at the working folder. Neither an error nor the
// Backend's URL holds a password, so print those and never the argument.
func ParseBackend(argument string) (Backend, error) {
	return parseLocation(argument, ".")
}

// Argument returns what ParseBackend turns into this location again, from any
// working folder. It includes the password.
func (b Backend) Argument() Secret {
	if b.Kind == Local && strings.TrimSpace(b.Path) != b.Path {
		return Secret(b.Path + string(filepath.Separator))
	}
	u, err := url.Parse(b.URL)
	if err != nil || b.Password == "" {
		return Secret(b.URL)
	}
	u.User = url.UserPassword(b.Username, string(b.Password))
	return Secret(u.String())
}

// SameLocation reports whether both backends name one place, however it is
// spelled. It follows symbolic links.
func (b Backend) SameLocation(other Backend) bool { return b.place() == other.place() }

// place is the same for all spellings of one location.
func (b Backend) place() string {
	var parts []string
	switch b.Kind {
	case Local:
		parts = []string{followLinks(b.Path)}
	case S3, GCS:
		parts = []string{strings.ToLower(b.Endpoint), b.bucket, b.Path}
	default: // Many servers give each user a root of their own.
		parts = []string{b.Username, b.Host, b.Path}
	}
	return fmt.Sprintf("%s%q", b.Kind, parts)
}

// followLinks resolves as much of an absolute path as exists.
func followLinks(name string) string {
	if resolved, err := filepath.EvalSymlinks(name); err == nil {
		return resolved
	}
	if parent := filepath.Dir(name); parent != name {
		return filepath.Join(followLinks(parent), filepath.Base(name))
	}
	return name
}

func parseLocation(text, folder string) (Backend, error) {
	text = strings.TrimSpace(text)
	switch {
	case text == "":
		return Backend{}, errors.New("the location is empty; give a folder or a URL")
	case len(text) > maxLocationLength:
		return Backend{}, fmt.Errorf("the location is longer than %d bytes", maxLocationLength)
	case strings.ContainsFunc(text, unicode.IsControl):
		return Backend{}, errors.New("the location holds a control character")
	}
	if parts := schemePattern.FindStringSubmatch(text); parts != nil {
		return parseURL(strings.ToLower(parts[1]), parts[2], parts[3])
	}
	if almostURLPattern.MatchString(text) {
		return Backend{}, errors.New("the location is neither a folder nor a URL; a URL looks like s3://bucket/prefix or sftp://user@host/path, and a folder with such a name needs ./ in front")
	}
	return localBackend(text, folder)
}

func localBackend(name, folder string) (Backend, error) {
	absolute, err := resolvePath(name, folder)
	if err != nil {
		return Backend{}, err
	}
	return Backend{Name: nameAfter(filepath.Base(absolute), string(Local)), Kind: Local, URL: absolute, Path: absolute}, nil
}

// parseURL never passes on an error of net/url: those quote the password.
func parseURL(scheme, authority, rest string) (Backend, error) {
	const escapes = "in a user name, password or path write %40 for @, %2F for /, %3F for ?, %23 for # and %25 for %"
	u, err := url.Parse(scheme + "://" + authority + rest)
	if err != nil || strings.ContainsAny(authority+rest, "?#") ||
		strings.Contains(authority, ":") && strings.Contains(rest, "@") { // A password may have spilled into the path.
		return Backend{}, errors.New("the URL is malformed; " + escapes)
	}
	if strings.ContainsFunc(u.Path+u.User.Username(), unicode.IsControl) {
		return Backend{}, errors.New("the URL holds a control character")
	}
	u.Path, u.RawPath = path.Clean("/"+u.Path), ""
	u.RawPath = strings.ReplaceAll(u.EscapedPath(), "@", "%40")
	switch scheme {
	case "file":
		if u.User != nil || u.Host != "" && !strings.EqualFold(u.Host, "localhost") {
			return Backend{}, errors.New("a file URL has three slashes and no host: file:///mnt/disk")
		}
		if drivePattern.MatchString(u.Path[1:]) {
			u.Path = u.Path[1:]
		}
		return localBackend(u.Path, ".")
	case "s3":
		return bucketBackend(S3, u)
	case "gs":
		return bucketBackend(GCS, u)
	case "sftp":
		if rest == "" || u.Path == "/~" || strings.HasPrefix(u.Path, "/~/") {
			return Backend{}, errors.New("an SFTP URL needs an absolute path: sftp://user@host/srv/p2c")
		}
		return serverBackend(SFTP, u, "22", "")
	case "webdav":
		return serverBackend(WebDAV, u, "80", "http")
	case "webdavs":
		return serverBackend(WebDAV, u, "443", "https")
	case "http", "https":
		return Backend{}, fmt.Errorf("%s:// does not say which kind of backend; for WebDAV write webdav%s://, and for S3 write s3://bucket and set endpoint",
			scheme, strings.TrimPrefix(scheme, "http"))
	case "ssh", "scp":
		return Backend{}, fmt.Errorf(`unknown URL scheme %q; did you mean "sftp"?`, scheme)
	case "gcs":
		return Backend{}, errors.New(`unknown URL scheme "gcs"; did you mean "gs"?`)
	}
	return Backend{}, fmt.Errorf("unknown URL scheme %q; %s", scheme, suggest(scheme, []string{"s3", "gs", "sftp", "webdav", "webdavs", "file"}))
}

func bucketBackend(kind Kind, u *url.URL) (Backend, error) {
	if u.User != nil {
		return Backend{}, fmt.Errorf("a %s:// URL takes no credentials; give them as keys of a [[backend]] in the config file", u.Scheme)
	}
	if !bucketPattern.MatchString(u.Host) {
		return Backend{}, fmt.Errorf("the URL must start with a bucket, as in %s://bucket/prefix; a server's address goes in endpoint", u.Scheme)
	}
	return Backend{
		Name: nameAfter(path.Base(u.Path), u.Host), Kind: kind, URL: strings.TrimSuffix(u.String(), "/"),
		bucket: u.Host, Path: u.Path[1:],
	}, nil
}

func serverBackend(kind Kind, u *url.URL, defaultPort, webScheme string) (Backend, error) {
	host := strings.ToLower(u.Hostname())
	port, err := strconv.ParseUint(cmp.Or(u.Port(), defaultPort), 10, 16)
	if err != nil || port == 0 || !isHost(host) {
		return Backend{}, fmt.Errorf("the URL needs a host, and its port must be 1 to 65535: %s://host:%s/path", u.Scheme, defaultPort)
	}
	password, _ := u.User.Password()
	b := Backend{
		Name: nameAfter(path.Base(u.Path), host), Kind: kind, Path: u.Path,
		Host: net.JoinHostPort(host, strconv.FormatUint(port, 10)), Username: u.User.Username(), Password: Secret(password),
	}
	if u.User = nil; b.Username != "" {
		u.User = url.User(b.Username)
	}
	b.URL = u.String()
	if webScheme != "" {
		b.Endpoint = (&url.URL{Scheme: webScheme, Host: u.Host, Path: u.Path}).String()
	}
	return b, nil
}

func nameAfter(element, fallback string) string {
	return cmp.Or(strings.Trim(element, `/\`), fallback)
}

// resolvePath expands "~" and makes name absolute, starting at folder.
func resolvePath(name, folder string) (string, error) {
	if runtime.GOOS != "windows" && (drivePattern.MatchString(name) || strings.HasPrefix(name, `\\`)) {
		return "", errors.New("this is a Windows path, and this system is not Windows")
	}
	if rest, found := strings.CutPrefix(name, "~"); found {
		if rest != "" && !os.IsPathSeparator(rest[0]) {
			return "", errors.New(`only "~" and "~/" are expanded; write the whole path`)
		}
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("cannot expand ~: %w", err)
		}
		name = home + rest
	} else if !filepath.IsAbs(name) && !strings.HasPrefix(filepath.ToSlash(name), "/") {
		name = filepath.Join(folder, name)
	}
	return filepath.Abs(name)
}
