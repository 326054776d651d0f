package admin

import (
	"bytes"
	"encoding"
	"flag"
	"fmt"
	"net/http"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/p2cstore/p2cstore/internal/api"
)

var update = flag.Bool("update", false, "write openapi.yaml anew")

type schema struct {
	Ref                  string             `yaml:"$ref,omitempty"`
	Type                 []string           `yaml:"type,omitempty,flow"`
	Format               string             `yaml:"format,omitempty"`
	Items                *schema            `yaml:"items,omitempty,flow"`
	Required             []string           `yaml:"required,omitempty,flow"`
	Properties           map[string]flowing `yaml:"properties,omitempty"`
	AdditionalProperties *schema            `yaml:"additionalProperties,omitempty,flow"`
}

// flowing is a schema that is written on one line.
type flowing schema

func (f flowing) MarshalYAML() (any, error) {
	var node yaml.Node
	err := node.Encode(schema(f))
	node.Style = yaml.FlowStyle
	return &node, err
}

func of(kind string) schema { return schema{Type: []string{kind}} }

type media struct {
	Schema schema `yaml:"schema"`
}

type body struct {
	Ref         string           `yaml:"$ref,omitempty"`
	Description string           `yaml:"description,omitempty"`
	Content     map[string]media `yaml:"content,omitempty"`
}

type parameter struct {
	Ref         string  `yaml:"$ref,omitempty"`
	Name        string  `yaml:"name,omitempty"`
	In          string  `yaml:"in,omitempty"`
	Description string  `yaml:"description,omitempty"`
	Schema      *schema `yaml:"schema,omitempty,flow"`
}

type operation struct {
	ID          string          `yaml:"operationId"`
	Summary     string          `yaml:"summary"`
	Security    *[]struct{}     `yaml:"security,omitempty"`
	Parameters  []parameter     `yaml:"parameters,omitempty,flow"`
	RequestBody *body           `yaml:"requestBody,omitempty,flow"`
	Responses   map[string]body `yaml:"responses,flow"`
}

const openAPIHead = `openapi: 3.1.0
info:
  title: p2cstore
  version: "1"
  description: The admin API. Fields and routes are only ever added. A parameter that a route does not list is refused.
servers: [{url: /api/v1}]
security: [{token: []}, {rootKey: []}]
`

const openAPITail = `  securitySchemes:
    token: {type: http, scheme: bearer, description: "A session's token, or the one in holder.json in the home."}
    rootKey: {type: http, scheme: basic, description: The root access key and its secret.}
`

// parameters says what each name in a query means, as TYPE: TEXT.
const parameters = `accept_loss boolean: Go on although mirrors are missing.
account string: For a key, true makes it an S3 user of its own. For lending, an account's id.
after string: Where the page before ended.
agreement string: An agreement's id, or the name of its peer
allowance integer: Bytes that a bartering owner may use beyond what it gives.
append_only boolean: Let no member delete.
barter boolean: Admit the peer without trust.
before string: A message's id; the page ends before it.
compress boolean: Compress new files.
deleted boolean: List the names that a delete marker hides.
description string: What the safe is for.
discard_forks boolean: Also delete the forks of the log, for good.
download integer: Bytes of lent data to receive each second; 0 is no limit.
dry_run boolean: Only say what would be freed.
folders boolean: Fold the names that have a slash after the prefix.
force boolean: Give up the shards that the peer still holds.
full boolean: Read every byte.
grace string: How long data must have been unreferenced, such as 24h.
id string: A reference's id; or a link's, in place of ref.
max_age string: How long versions are kept, such as 720h.
max_size integer: Bytes that the safe may hold.
repair_budget integer: Bytes that the repair agent may keep on stand-ins.
member string: An owner's id.
name string: The name of the file, key, backend or mutable name.
no_credentials boolean: Leave the backends' credentials out.
no_previews boolean: Make no previews of images.
node_only boolean: Leave the owner's other nodes admitted.
pass string: From POST /passes, in place of a login.
peer string: A peer's name or id.
policy string: The policy to store under, in place of the first that matches.
prefix string: What the names start with.
read_only boolean: Let the key read and list only.
ref string: SAFE/NAME, a SHA-256 in hex, a CID or OWNER/HASH.
relaxed boolean: Let every member who can read grant and revoke, up to its own role.
replaces string: The from of the earlier import that may be replaced.
replica_every string: Time between full comparisons of the mirrors, such as 15m.
role string: repair, read, add, admin or superadmin.
safe string: A safe's name. Beside a hash, the only safe to look in.
search string: Text that the name has after the prefix, in any case. One request looks at 20,000 names.
sha256 string: The body's hash in hex. Other content is refused.
size integer: A number of bytes.
tag array: KEY=VALUE.
target string: /events, or /content with its query.
thorough boolean: Do not rely on what the peers were told before.
ttl string: How long it lasts, such as 24h.
upload integer: Bytes of lent data to send each second; 0 is no limit.
valid_for string: How long the ticket can be used, such as 24h.
version string: A version of SAFE/NAME, in place of the latest.
wait string: How long to wait for news if there is none, such as 30s.
watch_every string: Time between looks for other members' writes, such as 10s.`

type description struct {
	Paths      map[string]map[string]operation `yaml:"paths"`
	Components struct {
		Parameters map[string]parameter `yaml:"parameters"`
		Responses  map[string]body      `yaml:"responses"`
		Schemas    map[string]schema    `yaml:"schemas"`
	} `yaml:"components"`

	types map[string]reflect.Type
}

func (d *description) schemaOf(t reflect.Type) schema {
	switch kind := t.Kind(); {
	case t == reflect.TypeFor[time.Time]():
		return schema{Type: []string{"string"}, Format: "date-time"}
	case t == reflect.TypeFor[configPatch]():
		return schema{Type: []string{"object"}, AdditionalProperties: &schema{Type: []string{"string", "number", "object"}}}
	case kind == reflect.Pointer:
		return d.schemaOf(t.Elem())
	case kind == reflect.String, t.Implements(reflect.TypeFor[encoding.TextMarshaler]()), kind == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return of("string")
	case kind == reflect.Bool:
		return of("boolean")
	case kind == reflect.Float64:
		return of("number")
	case kind == reflect.Slice, kind == reflect.Array:
		return schema{Type: []string{"array"}, Items: new(d.schemaOf(t.Elem()))}
	case kind == reflect.Map:
		return schema{Type: []string{"object"}, AdditionalProperties: new(d.schemaOf(t.Elem()))}
	case kind != reflect.Struct:
		return of("integer")
	case t.Name() == "":
		return d.object(t)
	}
	name := string(unicode.ToUpper(rune(t.Name()[0]))) + t.Name()[1:]
	if other, seen := d.types[name]; !seen {
		d.types[name] = t
		d.Components.Schemas[name] = d.object(t)
	} else if other != t {
		panic(fmt.Sprintf("%v and %v have one name", t, other))
	}
	return schema{Ref: "#/components/schemas/" + name}
}

func (d *description) object(t reflect.Type) schema {
	object := schema{Type: []string{"object"}, Properties: map[string]flowing{}}
	for _, field := range reflect.VisibleFields(t) {
		name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		if !field.IsExported() || name == "-" || field.Anonymous && name == "" {
			continue
		} else if name == "" {
			panic(fmt.Sprintf("%v.%s has no JSON name", t, field.Name))
		}
		property := d.schemaOf(field.Type)
		if options == "" && !slices.Contains(object.Required, name) {
			if object.Required = append(object.Required, name); field.Type.Kind() == reflect.Pointer && property.Ref == "" {
				property.Type = append(property.Type, "null")
			}
		}
		object.Properties[name] = flowing(property)
	}
	return object
}

func (d *description) json(text string, t reflect.Type) body {
	return body{Description: text, Content: map[string]media{"application/json": {d.schemaOf(t)}}}
}

func (d *description) operation(t *testing.T, r route) operation {
	line, raw := r.method+" "+r.path, map[string]media{"application/octet-stream": {schema{Type: []string{"string"}, Format: "binary"}}}
	o := operation{
		ID: strings.ToLower(r.method) + strings.NewReplacer("/", "_", "-", "_", ".", "_").Replace(r.path), Summary: r.summary,
		Responses: map[string]body{"default": {Ref: "#/components/responses/Refusal"}},
	}
	switch {
	case r.sends != nil:
		o.Responses["200"] = d.json("Done", r.sends)
	case r.path == "/events":
		o.Responses["101"] = d.json("The messages of the WebSocket", reflect.TypeFor[Event]())
	default:
		o.Responses["200"] = body{Description: "The content", Content: raw}
	}
	if r.takes != nil {
		o.RequestBody = new(d.json("", r.takes))
	} else if slices.Contains([]string{"PUT /content", "POST /content", "PUT /import", "POST /joined", "PUT /name"}, line) {
		o.RequestBody = &body{Content: raw}
	}
	if r.needs == needNothing {
		o.Security = &[]struct{}{}
	}
	if r.takesPass() {
		r.query = append(slices.Clone(r.query), passParameter)
	}
	for _, name := range r.query {
		_, rest, _ := strings.Cut("\n"+parameters, "\n"+name+" ")
		rest, _, _ = strings.Cut(rest, "\n")
		kind, text, found := strings.Cut(rest, ": ")
		if !found {
			t.Errorf("%s: say what the parameter %s means", line, name)
		}
		described := parameter{Name: name, In: "query", Description: text, Schema: new(of(kind))}
		if kind == "array" {
			described.Schema.Items = new(of("string"))
		}
		d.Components.Parameters[name], o.Parameters = described, append(o.Parameters, parameter{Ref: "#/components/parameters/" + name})
	}
	return o
}

func TestOpenAPIDescribesTheRoutes(t *testing.T) {
	d := &description{Paths: map[string]map[string]operation{}, types: map[string]reflect.Type{}}
	d.Components.Parameters, d.Components.Schemas = map[string]parameter{}, map[string]schema{}
	d.Components.Responses = map[string]body{"Refusal": d.json("Why the request failed", reflect.TypeFor[api.Error]())}
	for _, r := range new(server).routes() {
		if d.Paths[r.path] == nil {
			d.Paths[r.path] = map[string]operation{}
		}
		d.Paths[r.path][strings.ToLower(r.method)] = d.operation(t, r)
	}
	want := bytes.NewBufferString(openAPIHead)
	encoder := yaml.NewEncoder(want)
	encoder.SetIndent(2)
	must(t, encoder.Encode(d))
	must(t, encoder.Close())
	if want.WriteString(openAPITail); *update {
		must(t, os.WriteFile("openapi.yaml", want.Bytes(), 0o600))
		return
	}
	if served := newDoor(t).send(http.MethodGet, "/api/v1/openapi.yaml", ""); served.Body.String() != want.String() {
		t.Error("openapi.yaml is not what the routes are; run `go test ./gateway/internal/admin -run OpenAPI -update`, and read the difference")
	}
}
