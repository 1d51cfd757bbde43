package whole

import (
	"encoding/json"
	"reflect"
	"testing"
)

type priced struct {
	Cost *int64 `json:"cost,omitempty"`
}

type order struct {
	priced
	Name     string           `json:"name"`
	Units    map[string]int64 `json:"units"`
	Parts    []order          `json:"parts"`
	Metadata json.RawMessage  `json:"metadata"`
}

var respellings = map[string]string{
	`{"cost": 5.000 , "name": "1.0"}`:                         `{"cost": 5 , "name": "1.0"}`,
	`{"COST":1.2e3,"c\u006fst":-1.0}`:                         `{"COST":1200,"c\u006fst":-1}`,
	`{"units":{"metadata":1E2},"metadata":{"cost":1.50e999}}`: `{"units":{"metadata":100},"metadata":{"cost":1.50e999}}`,
	`{"metadata":[1.5],"name":1.5,"other":1.5,"cost":[1.5]}`:  `{"metadata":[1.5],"name":1.5,"other":1.5,"cost":[1.5]}`,
	`{"parts":[{},{"cost":9007199254740993.0}]}`:              `{"parts":[{},{"cost":9007199254740993}]}`,
	`{"cost":1.5`:                           `{"cost":1.5`,
	`{"parts":[{},{"units":{"a":0.5}}]}`:    "parts[1].units.a: give a whole number, with no fraction",
	`{"name":"a","cost":1e999999999999999}`: "cost: the number is out of range",
}

func TestRespell(t *testing.T) {
	for text, want := range respellings {
		got, err := Respell([]byte(text), reflect.TypeFor[*order]())
		if err != nil {
			got = []byte(err.Error())
		}
		if string(got) != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

// What package json reads is left alone, and a respelled text has the same values.
func FuzzRespell(f *testing.F) {
	for text := range respellings {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		before := string(text)
		got, err := Respell(text, reflect.TypeFor[order]())
		if string(text) != before || json.Unmarshal(text, new(order)) == nil && string(got) != before {
			t.Fatalf("%s became %s, %v", before, got, err)
		}
		var was, is any
		if err == nil && json.Unmarshal(text, &was) == nil && (json.Unmarshal(got, &is) != nil || !reflect.DeepEqual(was, is)) {
			t.Fatalf("%s became %s", text, got)
		}
	})
}
