package console

import (
	"fmt"
	"net/http"
)

// listingMux prints each pattern, since a ServeMux cannot be asked for them.
type listingMux struct{ *http.ServeMux }

func (m listingMux) Handle(pattern string, handler http.Handler) {
	fmt.Println("route", pattern)
	m.ServeMux.Handle(pattern, handler)
}

func (m listingMux) HandleFunc(pattern string, handler http.HandlerFunc) { m.Handle(pattern, handler) }
