package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// A row has a zero rival where that was not run.
type row struct {
	workload
	ours, rival result
}

func (r row) ratio() float64 { return r.ours.rate / r.rival.rate }

func table(rows []row) string {
	var text strings.Builder
	text.WriteString("| Work | Clients | p2cstore | MinIO | Ratio | Aim | Peak MiB, p2cstore | Peak MiB, MinIO |\n|---|---|---|---|---|---|---|---|\n")
	for _, r := range rows {
		rival, peak := "| | ", ""
		if r.rival.rate > 0 {
			rival, peak = fmt.Sprintf("%.1f | **%.2f** | %v ", r.rival.rate, r.ratio(), r.target), fmt.Sprint(r.rival.peakMiB)
		}
		fmt.Fprintf(&text, "| %v | %d | %.1f | %s| %d | %s |\n", r.workload, r.clients, r.ours.rate, rival, r.ours.peakMiB, peak)
	}
	return text.String()
}

// chart draws each ratio as a bar on a logarithmic scale, with a tick at its aim.
func chart(rows []row) string {
	const left, width, step, top = 110, 460, 34, 44
	rows = slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return r.rival.rate == 0 })
	most := 2.0
	for _, r := range rows {
		most = max(most, r.ratio(), r.target)
	}
	x := func(ratio float64) float64 { return left + width*max(0, math.Log(2*ratio))/math.Log(2*most) }
	bottom := top + step*len(rows)
	var svg strings.Builder
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 %d" font-family="sans-serif" font-size="14">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="12" y="24" font-weight="bold">Objects a second, times MinIO's (logarithmic; a tick marks the aim)</text>
`, bottom+28)
	for i, r := range rows {
		y := top + step*i
		fmt.Fprintf(&svg, `<text x="12" y="%d">%v</text><rect x="%d" y="%d" width="%.0f" height="22" fill="#6aa9d8"/>`+
			`<rect x="%.0f" y="%d" width="2" height="28"/><text x="%.0f" y="%[1]d">%.2[9]f</text>`+"\n",
			y+16, r.workload, left, y, x(r.ratio())-left, x(r.target), y-3, x(max(r.ratio(), r.target))+8, r.ratio())
	}
	fmt.Fprintf(&svg, `<path d="M%.0f %dV%d" stroke="#b3261e" stroke-dasharray="4"/><text x="%.0[1]f" y="%[4]d" text-anchor="middle" fill="#b3261e">MinIO</text>
</svg>
`, x(1), top-8, bottom, bottom+18)
	return svg.String()
}
