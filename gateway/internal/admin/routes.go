package admin

import (
	_ "embed"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/names"
	"github.com/p2cstore/p2cstore/safe"
)

// openAPI is made from the routes by TestOpenAPIDescribesTheRoutes.
//
//go:embed openapi.yaml
var openAPI []byte

// A need is what a route cannot do without.
type need int

const (
	needStore   need = iota
	needIndex        // if there is a store
	needLogin        // so it works while the index is down
	needNothing      // not even a login
)

type route struct {
	method, path string
	// query names the parameters that it takes. Any other is refused, since a mistyped dry_run must not pass.
	query   []string
	summary string
	needs   need
	answer
}

func (a *server) routes() []route {
	const (
		ref      = " ref safe"
		upload   = " sha256 policy ttl tag"
		manifest = " safe description relaxed append_only compress no_previews watch_every replica_every max_age max_size repair_budget"
	)
	var all []route
	add := func(needs need, line, summary string, handler answer) {
		words := strings.Fields(line)
		all = append(all, route{words[0], words[1], words[2:], summary, needs, handler})
	}
	add(needNothing, "GET /openapi.yaml", "Get this description", answer{HandlerFunc: sendOpenAPI})
	add(needNothing, "POST /session", "Log in with the root key, or with the pass of a console link", replyTo(a.logIn))
	add(needLogin, "DELETE /session", "End the session whose token is sent", reply(a.logOut))
	add(needLogin, "POST /session/link", "Make a link that logs in to the console once, within five minutes", reply(a.consoleLink))
	add(needLogin, "POST /passes target", "Make a URL for one download or event stream, which needs no header", reply(a.newPass))
	add(needLogin, "GET /events", "Open a WebSocket, on which each message is an Event", answer{HandlerFunc: a.events})

	add(needLogin, "GET /id", "Get the owner's public id", reply(func(*http.Request) (string, error) { return a.Node.Owner(), nil }))
	add(needIndex, "GET /status", "Ask every backend, and report on the data", reply(func(r *http.Request) (api.Status, error) { return a.Node.Status(r.Context()) }))
	add(needIndex, "GET /overview", "Get what is known without asking a backend, with the verdict, charts and last events", reply(a.overview))
	add(needLogin, "POST /doctor", "Check the machine and each backend, and say how to fix what is wrong", reply(a.diagnose))
	add(needLogin, "GET /config", "Get the settings that can be changed live, and the policies", reply(a.config))
	add(needLogin, "PATCH /config", "Change settings at once, and save them in the config file", replyTo(a.changeConfig))
	add(needLogin, "GET /recovery-key", "Get the recovery key, until it is marked as saved", reply(a.recoveryKey))
	add(needLogin, "POST /recovery-key/saved", "Record that the recovery key has a copy elsewhere", reply(a.markKeySaved))

	add(needIndex, "POST /invite barter valid_for", "Make a ticket that admits one peer", reply(a.invite))
	add(needIndex, "GET /peers", "List the other nodes", reply(func(r *http.Request) ([]api.Peer, error) { return a.Node.Peers(r.Context()) }))
	add(needIndex, "DELETE /peers peer node_only force", "Forget and refuse a peer", reply(a.removePeer))
	add(needLogin, "POST /lending size upload download allowance", "Change the lending limits until the node stops", a.withLender(changeLending))
	add(needLogin, "POST /lending/evict account", "Delete all that an owner keeps here", a.withLender(evict))
	a.addAgreements(add)

	add(needStore, "GET /safes", "List the safes", reply(a.safes))
	add(needStore, "PUT /safes safe", "Make a plain safe, as S3 would, unless it exists", reply(a.ensureSafe))
	add(needStore, "GET /files safe prefix after folders search deleted", "List a page of files", reply(a.list))
	add(needStore, "GET /stat version"+ref, "Describe a file and each of its shards", reply(a.stat))
	add(needStore, "GET /content version"+ref, "Download a file", answer{HandlerFunc: a.get})
	add(needStore, "PUT /content safe name"+upload, "Store the body under a name, and keep what the name held", reply(a.add))
	add(needStore, "POST /content"+ref+upload, "Replace a file with the body", reply(a.update))
	add(needStore, "DELETE /content"+ref, "Delete a name, or every version with a hash", reply(a.remove))
	add(needStore, "GET /preview"+ref, "Download the small JPEG of an image", answer{HandlerFunc: a.preview})
	add(needStore, "GET /versions safe name", "List a name's newest 1,000 versions", reply(a.versions))
	add(needStore, "POST /versions/restore version"+ref, "Copy an older version to be the latest", reply(a.restore))
	add(needStore, "GET /import safe name", "See what a name holds, and where that was imported from", reply(a.importedAs))
	add(needStore, "PUT /import safe name replaces", "Store the body with the attributes in the P2cstore-Import header", reply(a.importObject))

	add(needStore, "GET /safes/details", "Describe every safe", reply(a.listSafes))
	add(needStore, "PUT /safe"+manifest, "Make a safe that has a manifest", reply(a.createSafe))
	add(needStore, "GET /safe safe", "Describe a safe", inSafe(a, showSafe))
	add(needStore, "POST /safe"+manifest, "Change a safe's manifest", inSafe(a, setManifest))
	add(needStore, "POST /safe/versioning safe", "Keep old versions from now on", inSafe(a, keepVersions))
	add(needStore, "POST /safe/sync safe accept_loss", "Apply what the other members have written", inSafe(a, syncSafe))
	add(needStore, "GET /safe/history safe", "List the changes of membership", inSafe(a, listHistory))
	add(needStore, "GET /safe/members safe", "List the members", inSafe(a, listMembers))
	add(needStore, "POST /safe/members safe member role", "Add a member, or change its role", inSafe(a, a.grant))
	add(needStore, "DELETE /safe/members safe member", "Remove a member, and rotate the keys", inSafe(a, revokeMember))
	add(needStore, "POST /safe/access safe member no_credentials", "Make the access string with which a member joins", inSafe(a, a.access))
	add(needStore, "POST /joined name", "Join the safe whose access string is the body", reply(a.join))
	add(needStore, "DELETE /joined name", "Leave a joined safe", reply(a.leave))

	add(needStore, "GET /chat safe after before wait", "Read a room's newest messages, or those after or before a position", inSafe(a, a.readChat))
	add(needStore, "POST /chat safe", "Sign a message, and send it to a room", replyTo(a.say))

	add(needStore, "POST /links"+ref, "Make a file's link", reply(a.share))
	add(needStore, "DELETE /links id"+ref, "End a file's link", reply(a.unshare))
	add(needStore, "POST /links/refresh thorough", "Tell the peers where shared files lie", reply(a.refreshLinks))
	add(needStore, "GET /published"+ref, "See whether a file is published", reply(a.isPublished))
	add(needStore, "POST /published"+ref, "Let anyone read a file by its hash", reply(a.publish))
	add(needStore, "DELETE /published"+ref, "Withdraw a published file or folder", reply(a.unpublish))
	add(needStore, "GET /references after", "List a page of the live references", reply(a.references))
	add(needStore, "POST /references ttl"+ref, "Make a short id that reads one file", reply(a.refer))
	add(needStore, "DELETE /references id", "End a reference", reply(a.revoke))

	add(needStore, "GET /names after", "List a page of the mutable names", reply(a.listNames))
	add(needStore, "GET /name name", "Get a name's record", reply(a.showName))
	add(needStore, "POST /name name"+ref, "Point a name at something published", reply(a.pointName((*names.Book).Set)))
	add(needStore, "POST /name/resolve name"+ref, "Settle a name's fork", reply(a.pointName((*names.Book).Resolve)))
	add(needStore, "PUT /name", "Take the record in the body, which the owner signed elsewhere", reply(a.importName))
	add(needStore, "DELETE /name name", "Point a name at nothing", reply(a.removeName))

	add(needStore, "POST /bench size", "Time the backends", a.bench())
	add(needStore, "POST /audit full", "Audit every backend now", reply(a.audit))
	add(needStore, "POST /repair", "Repair all that can be, and return when done", reply(a.repair))
	add(needStore, "POST /gc grace dry_run discard_forks", "Free unreferenced space", reply(a.collect))
	add(needStore, "GET /policy safe name size", "Explain how a file would be stored", reply(a.plan))
	add(needStore, "POST /backend/test", "Test a backend that is not added yet", replyTo(a.testBackend))
	add(needStore, "POST /backend", "Test a backend, save it in the config file, and use it", replyTo(a.addBackend))
	add(needStore, "POST /backend/check name", "Put, get, list and delete a test blob", reply(a.onBackend((*safe.Store).CheckBackend)))
	add(needStore, "POST /backend/reset name", "Accept a backend that was emptied, replaced or drained", reply(a.onBackend((*safe.Store).ResetBackend)))
	add(needStore, "POST /backend/drain name", "Move everything off a backend", reply(a.onBackend((*safe.Store).DrainBackend)))

	add(needStore, "GET /keys", "List the access keys", reply(a.listKeys))
	add(needStore, "POST /keys name safe prefix read_only account", "Make an access key", reply(a.createKey))
	add(needStore, "DELETE /keys name", "Revoke an access key", reply(a.removeKey))
	add(needStore, "GET /keys/root", "Get the root key", reply(func(*http.Request) (api.Key, error) { return a.RootKey, nil }))
	return all
}

// serve checks what a route needs, and answers.
func (a *server) serve(route route) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		err := route.checkQuery(r.URL.RawQuery)
		switch {
		case err != nil:
		case a.Store == nil && route.needs == needStore:
			err = api.Refuse(http.StatusNotImplemented, "the node on this home only lends space; run `p2cstore serve --lend SIZE` to keep files of your own too")
		case a.Store != nil && route.needs <= needIndex:
			err = a.Store.Refresh(r.Context()) // What other gateways have changed comes first.
		}
		if err != nil {
			fail(w, err)
			return
		}
		route.ServeHTTP(w, r)
	})
}

func (r route) checkQuery(raw string) error {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return api.Refuse(http.StatusBadRequest, "the query is malformed: %v", err)
	}
	for name := range query {
		if !slices.Contains(r.query, name) && (name != passParameter || !r.takesPass()) {
			return api.Refuse(http.StatusBadRequest, "%s %s has no parameter %.64q; it has %q", r.method, r.path, name, r.query)
		}
	}
	return nil
}

// takesPass is for the requests to which a browser cannot add a header.
func (r route) takesPass() bool {
	return r.method == http.MethodGet && (r.path == "/content" || r.path == "/events")
}

func sendOpenAPI(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set(contentType, "application/yaml")
	_, _ = w.Write(openAPI)
}
