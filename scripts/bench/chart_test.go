package bench

import (
	"fmt"
	"html"
	"os"
	"strings"
	"testing"
)

// writeChart draws each case as a share of the floor, with the Redis build for comparison.
func writeChart(b *testing.B, path string, cases []*speedCase, redis float64) {
	const left, scale, top, row, width = 290, 210, 52, 28, 760
	var svg strings.Builder
	height := top + row*(len(cases)+1) + 12
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%[1]d" font-family="sans-serif" font-size="13" fill="#1f2933">`+"\n", width, height)
	fmt.Fprintf(&svg, `<rect width="%d" height="%d" fill="#fff"/>`+"\n", width, height)
	fmt.Fprintln(&svg, `<text x="16" y="26" font-size="15" font-weight="bold">Requests per second, as a share of a net/http handler that does nothing</text>`)
	fmt.Fprintf(&svg, `<path d="M%d %dV%d" stroke="#9aa5b1" stroke-dasharray="3 3"/>`+"\n", left+scale, top-8, height-8)

	bar := func(i int, title string, share float64, color string) {
		y := top + i*row
		fmt.Fprintf(&svg, `<text x="%d" y="%d" text-anchor="end">%s</text><rect x="%d" y="%d" width="%.0f" height="18" rx="2" fill="%s"/>`,
			left-10, y+14, html.EscapeString(title), left, y, share*scale, color)
		fmt.Fprintf(&svg, `<text x="%.0f" y="%d" text-anchor="end" fill="#fff">%.2f</text>`+"\n", left+share*scale-6, y+14, share)
	}
	for i, c := range cases {
		bar(i, c.title, median(c.ofFloor), "#1d6a96")
	}
	bar(len(cases), "The usual build on Redis", redis, "#7b8794")
	if err := os.WriteFile(path, []byte(svg.String()+"</svg>\n"), 0o644); err != nil {
		b.Fatal(err)
	}
}
