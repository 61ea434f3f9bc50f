package sim

import (
	"fmt"
	"reflect"
	"strings"

	"github.com/shallownode/shallownode/internal/report"
)

// Columns returns the JSON names of a struct's fields, so that CSV and JSON
// cannot drift apart.
func Columns[R any]() []string {
	var names []string
	for _, field := range jsonFields[R]() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		names = append(names, name)
	}
	return names
}

// Rows returns the cells under Columns. What JSON omits is empty.
func Rows[R any](results []R) [][]string {
	fields, rows := jsonFields[R](), make([][]string, len(results))
	for i, result := range results {
		for _, field := range fields {
			var cell string
			switch v := reflect.ValueOf(result).FieldByIndex(field.Index); {
			case v.IsZero() && strings.HasSuffix(field.Tag.Get("json"), ",omitempty"):
			case v.CanFloat():
				cell = report.Float(v.Float())
			default:
				cell = fmt.Sprint(v)
			}
			rows[i] = append(rows[i], cell)
		}
	}
	return rows
}

func jsonFields[R any]() (fields []reflect.StructField) {
	for _, field := range reflect.VisibleFields(reflect.TypeFor[R]()) {
		if field.Tag.Get("json") != "" {
			fields = append(fields, field)
		}
	}
	return fields
}
