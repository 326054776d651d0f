package console

import (
	"bytes"
	"image"
	"image/color"
	"image/png"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

const hostile = `<script>alert(1)<img src=x onerror=alert(2)>`

func TestAFirstVisit(t *testing.T) {
	t.Parallel()
	home := binary.NewHome(t, "# Mine.\n")
	gateway := home.Serve("--admin", testgateway.AnyPort)
	b := newBrowser(t)
	b.do(chromedp.Navigate(strings.Replace(gateway.Admin, "127.0.0.1", rebound, 1)))
	b.shows("admin_hosts")

	b.do(chromedp.Navigate(gateway.Admin))
	b.shows("Root access key")
	b.do(chromedp.KeyEvent(testgateway.AccessKey + kb.Tab + "wrong" + kb.Enter))
	b.shows("is wrong")
	b.inspect("login")
	b.fill("name=secret_key", testgateway.SecretKey)
	b.press("Log in")

	b.press("Download recovery.key")
	key, err := os.ReadFile(filepath.Join(home.Dir, "recovery.key"))
	if b.must(err); !bytes.Equal(b.downloaded("recovery.key"), key) {
		t.Fatal("the download is not the recovery key")
	}
	b.inspect("recovery")
	b.fill("name=ending", "NOPE1")
	b.press("I have saved it")
	b.shows("not how the key ends")
	b.fill("name=ending", strings.ToLower(string(key[bytes.LastIndexByte(key, '-')+1:])))
	b.press("I have saved it")
	b.shows("Your data has no spare copy yet.")
	b.lacks("only copy of the recovery key")
	b.inspect("overview-new")
	for _, page := range []string{"Files", "Peers", "Keys", "Members"} {
		b.open(page)
		b.shows("yet")
		b.inspect(strings.ToLower(page) + "-empty")
	}

	addBackends(b)
	changeSettings(b, home)
	shareASafe(b)

	b.press("Log out")
	b.shows("Root access key")
	link := strings.TrimSpace(home.OK("console"))
	b.do(chromedp.Evaluate[chromedp.Void](script("location = %s", link)))
	b.shows("Space used")
	gateway.Stop()
	b.press("Backends")
	b.shows("The gateway does not answer")
	b.shows("Not connected")
	b.inspect("error")
}

func addBackends(b *browser) {
	b.open("Backends")
	blocked := filepath.Join(b.TempDir(), "file")
	b.must(os.WriteFile(blocked, nil, 0o600))
	b.press("Add a backend")
	b.fill("name=url", blocked)
	b.press("Test connection")
	b.shows("that the path is a folder")
	b.fill("name=kind", "S3 service")
	b.inspect("backends-add")
	b.fill("name=kind", "Folder or disk")
	b.press("Cancel")
	for _, name := range []string{hostile, "second", "third"} {
		b.press("Add a backend")
		b.fill("name=url", b.TempDir())
		b.fill("name=name", name)
		b.press("Test connection")
		b.shows("It works")
		b.press("Add")
		b.await("the new backend", script(`!document.querySelector('dialog') && document.querySelector('table').innerText.includes(%s)`, name))
	}
	b.inspect("backends-hostile")
	b.press("Drain", "third")
	b.press("Drain")
	b.shows("third is drained")
}

func changeSettings(b *browser, home *testgateway.Home) {
	b.open("Settings")
	b.fill(`name="care.collect_grace"`, "soon")
	b.press("Save")
	b.shows("is not a duration")
	b.fill(`name="care.collect_grace"`, "72h")
	b.press("Save")
	b.await("the new value", `document.querySelector('[name="care.collect_grace"]').value === '3d'`)
	saved, err := os.ReadFile(home.ConfigFile)
	if b.must(err); !regexp.MustCompile(`(?s)^# Mine.*name = "second".*collect_grace = "72h"`).Match(saved) {
		b.Errorf("the config file is now:\n%s", saved)
	}
	b.press("Run the checks")
	b.shows("They share a disk")
	b.inspect("settings")
}

func shareASafe(b *browser) {
	friend := binary.NewHome(b, "")
	id := strings.TrimSpace(friend.OK("id"))
	b.open("Files")
	b.press("New safe")
	b.fill("name=safe", "family")
	b.press("Create")
	b.shows("Nothing here yet")
	b.open("Members")
	b.press("Add a member")
	b.fill("name=member", id)
	b.fill("name=role", "add")
	b.press("Save")
	b.shows("Only that member can open it")
	friend.OK("safe", "create", "own")
	friend.OK("safe", "join", b.copyable())
	b.press("Done")
	b.shows(id)
	b.inspect("members")
	b.press("Remove", id)
	b.press("Remove")
	b.await("the removal", `!document.querySelector('dialog, td button')`)
	if friend.Run("safe", "sync", "family"); friend.WithInput([]byte("late")).Run("add", "-", "--safe", "family").Exit == 0 {
		b.Error("a removed member can still add")
	}
}

func picture(t *testing.T) []byte {
	gradient := image.NewRGBA(image.Rect(0, 0, 480, 270))
	for i := range 480 * 270 {
		x, y := i%480, i/480
		gradient.Set(x, y, color.RGBA{uint8(x / 2), uint8(90 + y/2), uint8(220 - x/4), 255})
	}
	var encoded bytes.Buffer
	testgateway.Must(t, png.Encode(&encoded, gradient))
	return encoded.Bytes()
}

func TestADayWithFilesAndFriends(t *testing.T) {
	t.Parallel()
	disks, cloud := t.TempDir(), testserver.S3(t)
	home := binary.NewHome(t, "lend = '1GB'\n"+testgateway.Folders{testgateway.Folder(disks + "/nas"), testgateway.Folder(disks + "/usb")}.TOML()+
		cloud.TOML("cloud-eu")+"price = { storage_tb_month = 6e3 }\n"+testserver.S3(t).TOML("cloud-us")+testserver.GCS(t).TOML("google")+
		"[[policy]]\nname = 'certificates'\nmatch = { safe = 'certs' }\nplace = [ { on = 'any', code = '1+2' } ]\n")
	b, gateway := enter(t, home, "--p2p", testgateway.AnyPort, "--code", "4+2")

	b.open("Peers")
	b.press("Invite a friend")
	b.press("Make a ticket")
	b.shows("Send this to your friend")
	binary.NewHome(t, "").Start(append(strings.Fields(b.copyable())[1:], "--p2p", testgateway.AnyPort, "--alias", "<script>alert(1)</script>")...)
	b.press("Done")
	home.OK("peers")
	b.fill("name=lend", "2GiB")
	b.press("Save")
	b.shows("of 2.0 GiB is used")
	b.shows("<script>alert(1)</script>")
	b.inspect("peers")

	film := testgateway.Content{Seed: 1, Size: 40 << 20}
	keepFiles(b, film)
	useAKey(b, gateway, film)

	b.open("Policies")
	b.shows("Layout 4+2")
	b.fill("name=safe", "certs")
	b.shows("3.00 times its size")
	b.inspect("policies")

	b.open("Overview")
	b.press("Audit now")
	b.shows("Every backend passed")
	b.shows("Everything survives the loss of any 2 backends.")
	b.await("both charts", `document.querySelectorAll('.peak').length === 2`)
	b.text(`document.getElementById('corner').hidden = true, ''`)
	b.inspect("overview")

	cloud.Stop()
	home.Run("status")
	b.shows("still survives the loss of any one backend")
	b.inspect("overview-degraded")
	b.open("Backends")
	b.shows("Offline")
	b.inspect("backends")
	b.open("Files")
	b.press("photos")
	b.press("film.bin")
	b.await("the offline shards", `document.querySelectorAll('.cells .offline').length === 3 && document.querySelectorAll('.cells .shard').length === 18`)
	b.inspect("file-degraded")
}

func keepFiles(b *browser, film testgateway.Content) {
	dir := b.TempDir()
	write := func(name string, content []byte) string {
		path := filepath.Join(dir, name)
		b.must(os.MkdirAll(filepath.Dir(path), 0o700))
		b.must(os.WriteFile(path, content, 0o600))
		return path
	}
	b.open("Files")
	b.press("New safe")
	b.fill("name=safe", "photos")
	b.fill("name=versions", "")
	b.press("Create")
	b.shows("Nothing here yet")
	write("Summer/beach.png", picture(b.T))
	b.drop(write("film.bin", film.Bytes()), write(hostile+".html", []byte(hostile)), write("notes.txt", []byte("first draft")), filepath.Join(dir, "Summer"))
	b.shows("Stored 4 files")
	b.do(chromedp.SetUploadFiles(chromedp.CSS("input[type=file]"), []string{write("notes.txt", []byte("second draft"))}))
	b.shows("Stored 1 file")
	b.shows(hostile)
	b.inspect("files")
	b.press("Close")
	b.press("Download film.bin")
	b.must(film.Check(bytes.NewReader(b.downloaded("film.bin"))))

	b.press(hostile + ".html")
	b.await("the page as text", script(`document.querySelector('pre.preview')?.textContent === %s`, hostile))
	b.inspect("file-hostile")
	b.press("photos")
	b.fill("type=search", "BEACH")
	b.lacks("film.bin")
	b.press("Summer/beach.png")
	b.await("the picture", `document.querySelector('img.preview')?.naturalWidth === 480`)
	b.press("Publish")
	b.press("Publish")
	b.shows("Anyone with this address")
	public := b.copyable()
	wantStatus(b, public, http.StatusOK)
	b.inspect("file")
	b.press("Unpublish")
	b.shows("It is not published")
	wantStatus(b, public, http.StatusNotFound)
	b.press("Share through peers")
	b.shows("magnet:?")
	if got := binary.NewHome(b, "").OK("get", b.copyable(), "-o", "-"); got != string(picture(b.T)) {
		b.Errorf("the link gave %d other bytes", len(got))
	}
	b.press("Done")

	b.press("photos")
	b.press("notes.txt")
	b.shows("second draft")
	b.press("Delete")
	b.press("Delete")
	b.shows("film.bin")
	b.lacks("notes.txt")
	b.fill("name=deleted", "")
	b.press("notes.txt")
	b.press("Restore", "11 B")
	b.shows("first draft")
}

func wantStatus(b *browser, url string, want int) {
	b.Helper()
	request, err := http.NewRequestWithContext(b.Context(), http.MethodGet, url, nil)
	b.must(err)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	b.must(err)
	defer response.Body.Close()
	if _, err := io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != want {
		b.Errorf("%s answers %s, %v", url, response.Status, err)
	}
}

// useAKey runs each client with the settings that the console gives.
func useAKey(b *browser, gateway *testgateway.Node, film testgateway.Content) {
	b.open("Keys")
	b.press("New key")
	b.fill("name=name", "laptop")
	b.fill("name=safe", "photos")
	b.press("Create")
	b.shows("only this once")
	b.inspect("keys-new")
	dir := b.TempDir()
	shell := testgateway.NewProgram(b, "/bin/sh", dir, "RESTIC_PASSWORD=test")
	forAWS := b.copyable()
	b.press("rclone")
	b.must(os.WriteFile(filepath.Join(dir, ".rclone.conf"), []byte(b.copyable()), 0o600))
	b.press("restic")
	if got := shell.OK("-ec", forAWS+"\nrclone cat p2cstore:photos/notes.txt\n"+b.copyable()); !regexp.MustCompile(`(?s)film.bin.*first draft.*created restic`).MatchString(got) {
		b.Errorf("the clients printed: %s", got)
	}
	b.press("Done")
	b.inspect("keys")

	found := regexp.MustCompile(`KEY(?:_ID)?=(\w+)`).FindAllStringSubmatch(forAWS, 2)
	bucket := gateway.Bucket("photos").As(found[0][1], found[1][1])
	b.must(bucket.Check("film.bin", film))
	b.press("Revoke", "laptop")
	b.press("Revoke")
	b.shows("No keys yet")
	if err := bucket.Check("film.bin", film); testgateway.HTTPStatus(err) != http.StatusForbidden {
		b.Errorf("a revoked key got %v", err)
	}
}
