package report

import (
	"slices"

	"github.com/go-analyze/charts/chartdraw/drawing"
)

// palette is mostly Okabe and Ito's colours, which colour-blind readers can tell
// apart. Their amber comes late, as a thin line of it is too like the second.
var palette = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#6f4bb8", "#56b4e9", "#e69f00", "#555f6d", "#8c6d31", "#a3b018"}

// seriesID names a series on a page. Namesakes within one chart are told apart
// by their order.
type seriesID struct {
	name      string
	namesakes int // that come before it
}

func identify(names []string) []seriesID {
	ids, seen := make([]seriesID, len(names)), make(map[string]int)
	for i, name := range names {
		ids[i] = seriesID{name, seen[name]}
		seen[name]++
	}
	return ids
}

// style is how a series looks, as a line or as bars.
type style struct {
	hue int // in the palette
	// pattern picks what shows without colour: dashes and marker, or a pale fill.
	// References have patterns of their own.
	pattern   int
	reference bool
}

func (s style) color() drawing.Color { return drawing.ColorFromHex(palette[s.hue]) }

// styles has the style of each series on a page.
type styles struct {
	of map[seriesID]style
	// lines has the name of every line, and whether some chart has it as a reference.
	lines map[string]bool
}

// chooseStyles gives each series one style for the whole page. It looks at all
// charts first, because two series that begin in different charts may meet in a
// later one, and must differ there.
func chooseStyles(charts []Chart) styles {
	page := styles{make(map[seriesID]style), make(map[string]bool)}
	for _, chart := range charts {
		for _, line := range chart.drawable() {
			page.lines[line.Name] = page.lines[line.Name] || line.Dashed
		}
	}
	var all []seriesID
	neighbours := make(map[seriesID][]seriesID)
	for _, chart := range charts {
		ids := chart.series(page)
		all = append(all, ids...)
		for _, id := range ids {
			neighbours[id] = append(neighbours[id], ids...)
		}
	}
	uses := make([]int, len(palette))
	for _, id := range all {
		if _, chosen := page.of[id]; !chosen {
			page.of[id] = page.unlike(neighbours[id], page.lines[id.name], uses)
			uses[page.of[id].hue]++
		}
	}
	return page
}

// unlike returns the first pattern that no neighbour has, in the hue that the
// fewest neighbours have. Of those it takes the one with the fewest uses on the page.
func (page styles) unlike(neighbours []seriesID, reference bool, uses []int) style {
	cost, taken := slices.Clone(uses), make(map[int]bool)
	for _, id := range neighbours {
		if other, chosen := page.of[id]; chosen {
			cost[other.hue] += len(page.of) // outweighs any difference in uses
			taken[other.pattern] = taken[other.pattern] || other.reference == reference
		}
	}
	s := style{hue: slices.Index(cost, slices.Min(cost)), reference: reference}
	for taken[s.pattern] {
		s.pattern++
	}
	return s
}
