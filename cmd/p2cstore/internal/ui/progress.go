package ui

import (
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
)

const (
	labelWidth = 28
	// redraw is also the delay of the first drawing, so a quick job shows none.
	redraw = 150 * time.Millisecond
)

// A Progress counts the bytes written to it, and draws a bar if stderr is a
// terminal. It is safe for concurrent use.
type Progress struct {
	mu      sync.Mutex
	bar     *progressbar.ProgressBar
	label   string
	done    int64
	drawn   time.Time
	visible bool
}

// Progress starts a bar of total bytes, or of an unknown number if negative.
func (c *Console) Progress(total int64) *Progress {
	p := &Progress{drawn: time.Now()}
	if total != 0 && IsTerminal(c.Err) {
		p.bar = progressbar.NewOptions64(max(total, -1),
			progressbar.OptionSetWriter(c.Err), progressbar.OptionSetWidth(12),
			progressbar.OptionShowBytes(true), progressbar.OptionUseIECUnits(true),
			progressbar.OptionSetSpinnerChangeInterval(0))
	}
	return p
}

// Label says what is being done to which file.
func (p *Progress) Label(label string) {
	runes := []rune(Escape(label))
	if len(runes) > labelWidth {
		runes = append(runes[:labelWidth-1], '…')
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.label = string(runes)
}

func (p *Progress) Write(data []byte) (int, error) {
	p.Add(int64(len(data)))
	return len(data), nil
}

// Add counts bytes as done.
func (p *Progress) Add(bytes int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.done += bytes
	if p.bar == nil || time.Since(p.drawn) < redraw {
		return
	}
	p.drawn, p.visible = time.Now(), true
	p.bar.Describe(p.label)
	if total := p.bar.GetMax64(); total > 0 && p.bar.State().Max > 0 {
		// A bar that reaches its end cannot be cleared any more.
		_ = p.bar.Set64(min(p.done, total-1))
	} else {
		_ = p.bar.Set64(p.done)
	}
}

// Hide takes the bar off the screen while show runs. show may be nil.
func (p *Progress) Hide(show func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.visible {
		_ = p.bar.Clear()
		p.visible = false
	}
	if show != nil {
		show()
	}
}
