package config

import (
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"strconv"
	"strings"

	"github.com/p2cstore/p2cstore/config/internal/document"
	"github.com/p2cstore/p2cstore/internal/textfile"
)

var wholeNumber = regexp.MustCompile(`^(?:0|[1-9][0-9]{0,17})$`)

// A Draft is a config file that is being changed. Its comments, layout and
// encoding stay as they are. Values are taken literally: none reads a variable.
type Draft struct {
	file, text string
	style      textfile.Style
}

// NewDraft starts from a file, or from nothing if there is none.
func NewDraft(file string) (*Draft, error) {
	text, style, err := textfile.ReadWithStyle(file, maxFileSize)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return &Draft{file, text, style}, nil
}

func literal(text string) string { return document.Quote(strings.ReplaceAll(text, "${", "$${")) }

// Set gives a key a value. Parse tells whether that is a valid one.
func (d *Draft) Set(t Tunable, value string) error {
	if value = strings.TrimSpace(value); !wholeNumber.MatchString(value) {
		value = literal(value)
	}
	text, syntax := document.Set(d.text, t.Key, value)
	if syntax != nil {
		return errors.New((&reader{file: d.file}).locate(syntax.Line, syntax.Key, syntax.Message))
	}
	d.text = text
	return nil
}

// A BackendEntry is the keys of a [[backend]] table, as a user gives them. Empty ones are left out.
type BackendEntry struct {
	Name, URL, Domain                  string
	Tags                               []string
	Price                              Price
	Endpoint, Region, CredentialsFile  string
	Username, IdentityFile, KnownHosts string
	AccessKey, SecretKey, Password     Secret
}

// AddBackend appends a table.
func (d *Draft) AddBackend(e BackendEntry) {
	table := "[[backend]]\n"
	for _, pair := range [][2]string{
		{"name", e.Name}, {"url", e.URL}, {"domain", e.Domain}, {"endpoint", e.Endpoint}, {"region", e.Region},
		{"access_key", string(e.AccessKey)}, {"secret_key", string(e.SecretKey)}, {"credentials_file", e.CredentialsFile},
		{"username", e.Username}, {"password", string(e.Password)}, {"identity_file", e.IdentityFile}, {"known_hosts", e.KnownHosts},
	} {
		if pair[1] != "" {
			table += pair[0] + " = " + literal(pair[1]) + "\n"
		}
	}
	var tags []string
	for _, tag := range e.Tags {
		tags = append(tags, literal(tag))
	}
	if len(tags) > 0 {
		table += "tags = [" + strings.Join(tags, ", ") + "]\n"
	}
	if money := func(amount float64) string { return strconv.FormatFloat(amount, 'f', -1, 64) }; e.Price != (Price{}) {
		table += fmt.Sprintf("price = { storage_tb_month = %s, egress_tb = %s }\n", money(e.Price.StorageTBMonth), money(e.Price.EgressTB))
	}
	d.text = document.Append(d.text, table)
}

// Parse returns what Load would, once the draft is saved.
func (d *Draft) Parse() (Config, error) {
	if len(d.Bytes()) > maxFileSize {
		return Config{}, fmt.Errorf("%s would be larger than the limit of %d bytes", d.file, maxFileSize)
	}
	return parse(d.file, d.text)
}

// Bytes returns the file's new content.
func (d *Draft) Bytes() []byte { return d.style.Encode(d.text) }
