package client

import "net/http"

const exposedHeaders = "X-Keytoll-Code, X-Keytoll-Stale, Retry-After, WWW-Authenticate, RateLimit, RateLimit-Policy, " +
	"X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Reset"

// isPreflight is false for a request with a body, which no browser's preflight has.
func isPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.ContentLength == 0 &&
		r.Header.Get("Origin") != "" && r.Header.Get("Access-Control-Request-Method") != ""
}

// expose lets a page read the decision. The handler's own CORS code never sees a refusal.
func expose(h http.Header, refused bool) {
	h.Add("Access-Control-Expose-Headers", exposedHeaders)
	if refused && h.Get("Access-Control-Allow-Origin") == "" {
		h.Set("Access-Control-Allow-Origin", "*")
	}
}
