package console

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

const (
	chromium = "/usr/bin/chromium"
	// rebound is a name that somebody else has pointed at loopback.
	rebound = "rebound.test"
	// scope is the open dialog, or else the page.
	scope = `([...document.querySelectorAll('dialog')].at(-1) ?? document.body)`
)

var binary testgateway.Binary

func TestMain(m *testing.M) {
	defer binary.Remove()
	m.Run()
}

// A browser works the console by keyboard, and fails its test on a script's error or a breach of the page's policy.
type browser struct {
	*testing.T
	ctx       context.Context
	downloads string
}

func newBrowser(t *testing.T) *browser {
	t.Helper()
	if _, err := os.Stat(chromium); err != nil && os.Getenv("CI") != "" {
		t.Fatalf("needs Chromium: %v", err)
	} else if err != nil {
		t.Skipf("needs Chromium: %v", err)
	}
	b := &browser{T: t, downloads: t.TempDir()}
	allocator, release := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(chromium), chromedp.NoSandbox, chromedp.DisableGPU, chromedp.WSURLReadTimeout(testgateway.Patience),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("hide-scrollbars", true),
		chromedp.Flag("host-resolver-rules", "MAP "+rebound+" 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(release)
	var mu sync.Mutex
	var faults []string
	ctx, closeTab := chromedp.NewContext(allocator, chromedp.WithListener(func(event any) {
		text, _ := json.Marshal(event)
		if kind := fmt.Sprintf("%T", event); strings.Contains(kind, "ExceptionThrown") || strings.Contains(kind, "DialogOpening") ||
			strings.Contains(kind, "EntryAdded") && strings.Contains(string(text), `"security"`) {
			mu.Lock()
			defer mu.Unlock()
			faults = append(faults, string(text))
		}
	}))
	t.Cleanup(func() {
		closeTab()
		mu.Lock()
		defer mu.Unlock()
		if len(faults) > 0 {
			t.Errorf("the browser reported:\n%s", strings.Join(faults, "\n"))
		}
	})
	b.ctx = ctx
	b.resize(1280, "light")
	_, err := chromedp.CallBrowser(ctx, cdpbrowser.SetDownloadBehavior, cdpbrowser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: b.downloads})
	b.must(err)
	return b
}

func (b *browser) must(err error) {
	b.Helper()
	testgateway.Must(b, err)
}

func (b *browser) do(actions ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	b.must(chromedp.Do(b.ctx, actions...))
}

func (b *browser) resize(width int64, scheme string) {
	b.Helper()
	b.do(chromedp.EmulateViewport(width, 800))
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
	b.must(err)
}

// script puts each argument in as a string of JavaScript's.
func script(format string, texts ...string) string {
	for _, text := range texts {
		quoted, _ := json.Marshal(text)
		format = strings.Replace(format, "%s", string(quoted), 1)
	}
	return format
}

func (b *browser) text(expression string) string {
	b.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](expression, chromedp.EvalAwaitPromise))
	b.must(err)
	return text
}

func (b *browser) await(what, expression string) {
	b.Helper()
	testgateway.Eventually(b, what, func() error {
		if b.text("String(!!("+expression+"))") != "true" {
			return fmt.Errorf("the page shows:\n%s", b.text("document.body.innerText"))
		}
		return nil
	})
}

func (b *browser) shows(text string) {
	b.Helper()
	b.await(text, script(`document.body.innerText.includes(%s)`, text))
}

func (b *browser) lacks(text string) {
	b.Helper()
	b.await("no "+text, script(`!document.querySelector('main .loading, dialog') && !document.querySelector('main').innerText.includes(%s)`, text))
}

// press focuses the first button or link of a label, in the table row that has some text if that is given, and presses Enter.
func (b *browser) press(label string, inRow ...string) {
	b.Helper()
	b.await("the control "+label, script(`(e => (e?.focus(), e && document.activeElement === e))([...`+scope+`.querySelectorAll('a, button')].find(e =>
		e.textContent.trim() === %s && (e.closest('tr')?.textContent ?? '').includes(%s)))`, label, strings.Join(inRow, "")))
	b.do(chromedp.KeyEvent(kb.Enter))
}

// open goes to a page of the menu.
func (b *browser) open(title string) {
	b.Helper()
	b.press(title)
	b.await("the page "+title, script(`document.querySelector('main').dataset.page === %s && document.activeElement.tagName === 'H1'`, strings.ToLower(title)))
}

func (b *browser) fill(selector, value string) {
	b.Helper()
	b.await("the field "+selector, script(`(e => e && (e.type === 'checkbox' ? e.checked = true : e.value = %s,
		['input', 'change'].map(type => e.dispatchEvent(new Event(type, {bubbles: true})))))(`+scope+`.querySelector(%s))`, value, "["+selector+"]"))
}

// copyable returns the text that the dialog or page offers to copy.
func (b *browser) copyable() string {
	b.Helper()
	const block = scope + `.querySelector('.copyable pre')`
	b.await("something to copy", block)
	return b.text(block + ".textContent")
}

func (b *browser) drop(paths ...string) {
	b.Helper()
	for _, step := range []input.DispatchDragEventType{"dragEnter", "dragOver", "drop"} {
		_, err := chromedp.Call(b.ctx, input.DispatchDragEvent, input.DispatchDragEventParams{
			Type: step, X: 700, Y: 300, Data: &input.DragData{Items: []*input.DragDataItem{}, Files: paths, DragOperationsMask: 1},
		})
		b.must(err)
	}
}

func (b *browser) downloaded(name string) (content []byte) {
	b.Helper()
	testgateway.Eventually(b, "the download of "+name, func() (err error) {
		content, err = os.ReadFile(filepath.Join(b.downloads, name))
		return err
	})
	return content
}

// flaws lists what would make the page hard to use, or shows that a name became markup.
const flaws = `[
	document.documentElement.scrollWidth > innerWidth && 'it is wider than the screen',
	document.querySelectorAll('script, img[onerror]').length !== 1 && 'it has markup that is not its own',
	/undefined|NaN|\[object/.test(document.body.innerText) && 'it shows a value that is missing',
	...[...document.querySelectorAll('a, button, select, textarea, input:not([hidden])')]
		.filter(e => !(e.ariaLabel || e.labels?.length || e.matches('a, button') && e.textContent.trim())).map(e => 'no label: ' + e.outerHTML),
].filter(Boolean).join('; ')`

// inspect checks the page on a phone in the dark and on a desk in the light.
func (b *browser) inspect(name string) {
	b.Helper()
	b.await("the page to load", `!document.querySelector('.loading')`)
	backgrounds := map[string]bool{}
	for _, screen := range []struct {
		width  int64
		scheme string
	}{{360, "dark"}, {1280, "light"}} {
		b.resize(screen.width, screen.scheme)
		if found := b.text(flaws); found != "" {
			b.Errorf("%s at %d pixels: %s", name, screen.width, found)
		}
		backgrounds[b.text(`getComputedStyle(document.body).backgroundColor`)] = true
		if dir := os.Getenv("P2CSTORE_SCREENSHOTS"); dir != "" {
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			b.must(err)
			b.must(os.WriteFile(filepath.Join(dir, name+"-"+screen.scheme+".png"), picture, 0o600))
		}
	}
	if len(backgrounds) != 2 {
		b.Errorf("%s looks the same in light and dark", name)
	}
}

// enter starts a gateway whose key is saved, and logs in with a link.
func enter(t *testing.T, home *testgateway.Home, flags ...string) (*browser, *testgateway.Node) {
	t.Helper()
	gateway := home.Serve(append(flags, "--admin", testgateway.AnyPort, "--content", testgateway.AnyPort)...)
	home.OK("recovery-key", "--saved")
	b := newBrowser(t)
	b.do(chromedp.Navigate(strings.TrimSpace(home.OK("console"))))
	b.shows("Space used")
	return b, gateway
}
