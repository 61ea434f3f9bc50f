package sim

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/shallownode/shallownode/internal/report"
)

func TestInt(t *testing.T) {
	parse := Int(0, 1e6)
	for text, want := range map[string]int{"0": 0, "30000": 30000, "30_000": 30000, "3e4": 30000, "1.5e3": 1500} {
		if got, err := parse(text); got != want || err != nil {
			t.Errorf("%q: %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "000", "10.000", "1.5", "-1", "1e7", "NaN", "Inf", "10k", "0x10"} {
		if got, err := parse(text); err == nil {
			t.Errorf("%q was read as %d", text, got)
		}
	}
}

func TestASweepRunsAPointOnEveryCore(t *testing.T) {
	points := make([]int, runtime.GOMAXPROCS(0))
	for i := range points {
		points[i] = i
	}
	var started sync.WaitGroup
	started.Add(len(points))
	results, err := Sweep(t.Context(), Env{}, points, func(_ context.Context, p int) (int, error) {
		started.Done()
		started.Wait() // for ever, unless all run at once
		return p, nil
	})
	if err != nil || !slices.Equal(results, points) {
		t.Errorf("%v, %v", results, err)
	}
}

func TestAHugeSweepIsRefused(t *testing.T) {
	values := make([]int, 1000)
	for i := range values {
		values[i] = i
	}
	points := [][4]int{{}}
	for i := range 4 {
		points = Vary(points, values, func(p *[4]int, v int) { p[i] = v })
	}
	errRan := errors.New("a point ran")
	_, err := Sweep(t.Context(), Env{}, points, func(context.Context, [4]int) (int, error) { return 0, errRan })
	if err == nil || errors.Is(err, errRan) {
		t.Errorf("error %v", err)
	}
}

type reading struct {
	Name  string  `json:"name"`
	X     int     `json:"x,omitempty"`
	Y     int     `json:"y"`
	Value float64 `json:"value"`
}

func TestView(t *testing.T) {
	view := View[reading]{
		Results: []reading{{"a", 2, 1, 21}, {"a", 2, 2, 22}, {"a", 1, 1, 11}, {"a", 1, 2, 12}, {"bound", 0, 1, 91}, {"bound", 0, 2, 92}},
		Series:  func(r reading) string { return r.Name },
		IsBound: func(r reading) bool { return r.X == 0 },
		Settings: []Figure[reading]{
			{report.Axis{Label: "x"}, func(r reading) float64 { return If(r.X != 0, r.X) }},
			{report.Axis{Label: "y"}, func(r reading) float64 { return float64(r.Y) }},
			{report.Axis{Label: "z"}, func(reading) float64 { return 1000 }},
		},
	}
	value := Figure[reading]{report.Axis{Label: "value"}, func(r reading) float64 { return r.Value }}
	var charts []string
	for _, chart := range view.Charts(value) {
		charts = append(charts, fmt.Sprint(chart.(report.LineChart).Title, chart.(report.LineChart).Lines))
	}
	for _, test := range []struct{ got, want any }{
		{view.Fixed(), "z 1,000"},
		{fmt.Sprint(view.Matrix(value)), "{Value [x y a bound] [[2 1 21 91] [2 2 22 92] [1 1 11 91] [1 2 12 92]]}"},
		{charts, []string{
			"Value by x, at y 1[{a [{1 11} {2 21}] false } {bound [{1 91} {2 91}] true }]",
			"Value by y, at x 2[{a [{1 21} {2 22}] false } {bound [{1 91} {2 92}] true }]",
		}},
		{Columns[reading](), []string{"name", "x", "y", "value"}},
		{Rows(view.Results[3:5]), [][]string{{"a", "1", "2", "12"}, {"bound", "", "1", "91"}}},
	} {
		if !reflect.DeepEqual(test.got, test.want) {
			t.Errorf("got  %v\nwant %v", test.got, test.want)
		}
	}
}
