package bench

import (
	"context"
	"errors"
	"strings"
	"testing"
)

func answering(name, answer string, log *strings.Builder) Contender {
	return Contender{
		Name:   name,
		Run:    func(context.Context) (int, error) { log.WriteString(name); return 1, nil },
		Finish: func() (string, error) { return answer, nil },
	}
}

func TestContendersTakeTurns(t *testing.T) {
	var log strings.Builder
	results, err := Compare(t.Context(), 3, func() { log.WriteString(".") },
		answering("a", "42", &log), answering("b", "", &log), answering("c", "42", &log))
	if err != nil {
		t.Fatal(err)
	}
	if want := "a.b.c.b.c.a.c.a.b."; log.String() != want {
		t.Errorf("ran %s, want %s", &log, want)
	}
	if got := results[0].Name + results[1].Name + results[2].Name; got != "abc" {
		t.Errorf("results are for %s", got)
	}
}

func TestCompareFails(t *testing.T) {
	var log strings.Builder
	broken := errors.New("broken")
	good := answering("a", "42", &log)
	for want, bad := range map[string]Contender{
		"b answered 41, but a answered 42": answering("b", "41", &log),
		"setup: broken":                    {Name: "setup", Setup: func() error { return broken }},
		"run: broken":                      {Name: "run", Run: func(context.Context) (int, error) { return 1, broken }},
		"finish: broken":                   {Name: "finish", Run: good.Run, Finish: func() (string, error) { return "", broken }},
		"idle: did no work":                {Name: "idle", Run: func(context.Context) (int, error) { return 0, nil }},
	} {
		if _, err := Compare(t.Context(), 1, nil, good, bad); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if _, err := Compare(t.Context(), 0, nil, good); err == nil {
		t.Error("accepted no rounds")
	}
	ctx, cancel := context.WithCancel(t.Context())
	if _, err := Compare(ctx, 2, cancel, good); !errors.Is(err, context.Canceled) {
		t.Errorf("after cancelling: %v", err)
	}
}

func TestMemoryIsCounted(t *testing.T) {
	const mb = 1 << 20
	var prepared, kept []byte
	results, err := Compare(t.Context(), 3, nil, Contender{
		Setup: func() error { prepared = make([]byte, 2*mb); return nil },
		Run: func(context.Context) (int, error) {
			for range 10 {
				kept = make([]byte, len(prepared)/2)
			}
			return 10 * len(kept) / mb, nil
		},
		Finish: func() (string, error) { prepared, kept = nil, nil; return "", nil },
	})
	if err != nil {
		t.Fatal(err)
	}
	near := func(got, want float64) bool { return got > 0.95*want && got < 1.05*want }
	if r := results[0]; r.Units != 10 || !near(r.Bytes, mb) || !near(float64(r.Retained), 3*mb) {
		t.Errorf("got %+v, want 10 units of 1 MiB and 3 MiB retained", r)
	}
}

func TestSpread(t *testing.T) {
	if got := SpreadOf([]float64{9, 1, 2}); got != (Spread{2, 1, 9}) {
		t.Errorf("odd count: %v", got)
	}
	s := SpreadOf([]float64{15, 8, 11, 9})
	if s.Scale(2) != (Spread{20, 16, 30}) || s.Range() != "-20% +50%" {
		t.Errorf("even count: %v, %s", s, s.Range())
	}
}
