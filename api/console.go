package api

import (
	"net/http"

	"github.com/keytoll/keytoll/api/internal/console"
)

func (h *routes) mountConsole() error {
	pages, err := console.New(h.core, h.config.RootToken, h.config.TrustedProxies)
	if err != nil {
		return err
	}
	h.router.Handle("/console", pages)
	h.router.Handle("/console/*", pages)
	h.router.Get("/", http.RedirectHandler("/console/", http.StatusFound).ServeHTTP)
	return nil
}
