package gateway

import (
	"net/http/httptest"
	"testing"
)

func TestIsDecision(t *testing.T) {
	for _, c := range []struct {
		method, path string
		length       int64
		want         bool
	}{
		{"GET", "/v1/forward-auth/default", 0, true},
		{"PROPFIND", "/v1/auth-request/default/more", 0, true},
		{"POST", "/v1/forward-auth/default", 5, false},
		{"POST", "/v1/auth-request/default", -1, false},
		{"GET", "/v1/forward-auth", 0, false},
		{"POST", "/v1/verify", 5, true},
		{"POST", "/v1/limit", 5, true},
		{"GET", "/v1/verify", 0, false},
		{"POST", "/v1/limit/more", 5, false},
		{"POST", "/v1/keys", 5, false},
	} {
		r := httptest.NewRequest(c.method, c.path, nil)
		r.ContentLength = c.length
		var got bool
		if allocations := testing.AllocsPerRun(100, func() { got = IsDecision(r) }); got != c.want || allocations != 0 {
			t.Errorf("%s %s of length %d: got %t with %v allocations, want %t with none", c.method, c.path, c.length, got, allocations, c.want)
		}
	}
}
