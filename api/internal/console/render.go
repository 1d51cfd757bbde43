package console

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"embed"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/internal/core"
)

//go:embed templates static
var files embed.FS

// parsePages joins each page in templates with the shared parts.
func parsePages() (map[string]*template.Template, error) {
	names, err := fs.Glob(files, "templates/*.html")
	if err != nil {
		return nil, err
	}
	pages := map[string]*template.Template{}
	for _, name := range names {
		page, err := template.New("").Funcs(formats).ParseFS(files, "templates/parts/*.html", name)
		if err != nil {
			return nil, fmt.Errorf("the console's templates: %w", err)
		}
		pages[strings.TrimSuffix(path.Base(name), ".html")] = page
	}
	return pages, nil
}

// routeStatic lets browsers keep the files but ask each time, so that an upgrade shows at once.
func (s *console) routeStatic() error {
	names, err := fs.Glob(files, "static/*")
	if err != nil {
		return err
	}
	for _, name := range names {
		content, err := files.ReadFile(name)
		if err != nil {
			return err
		}
		tag := fmt.Sprintf(`"%x"`, sha256.Sum256(content))
		s.mux.HandleFunc("GET "+home+name, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "no-cache")
			w.Header().Set("ETag", tag)
			http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
		})
	}
	return nil
}

// link is one of a row of choices.
type link struct {
	Text, Path string
	Current    bool
}

var sections = []link{
	{Text: "Overview", Path: home},
	{Text: "Owners", Path: home + "owners"},
	{Text: "Keys", Path: home + "keys"},
	{Text: "Why refused?", Path: home + "explain"},
	{Text: "Tiers", Path: home + "tiers"},
	{Text: "Units", Path: home + "units"},
	{Text: "Keyspaces", Path: home + "keyspaces"},
	{Text: "Gates", Path: home + "gates"},
	{Text: "Domains", Path: home + "domains"},
	{Text: "Audit", Path: home + "audit"},
}

func (v *visit) navigation() (links []link) {
	section, _, _ := strings.Cut(strings.TrimPrefix(v.r.URL.Path, home), "/")
	if noun, isNew := strings.CutPrefix(section, "new-"); isNew {
		section = noun + "s"
	}
	for _, l := range sections {
		if l.Current = l.Path == home+section; v.mayOpen(l.Path) && (l.Path != home || v.mayOverview()) {
			links = append(links, l)
		}
	}
	return links
}

// offers says which parts of a page are for the visitor.
type offers struct{ Read, ReadKeys, Explain, Keys, Credit, Policy, Write bool }

func (v *visit) offers() offers {
	o := &v.operator
	return offers{
		Read: o.May(core.Read, v.keyspace), ReadKeys: o.May(core.ReadKeys, v.keyspace), Explain: v.mayOpen(home + "explain"),
		Keys: o.MayWrite(core.WriteKeys, v.keyspace), Credit: o.MayWrite(core.WriteCredit, v.keyspace), Policy: o.May(core.WritePolicy.OfCluster(), ""),
		Write: o.May(core.WriteKeys, "") || o.May(core.WriteCredit, "") || o.May(core.WritePolicy, ""),
	}
}

// frame is what every template gets.
type frame[T any] struct {
	Title      string
	Visitor    string // empty before sign-in
	May        offers
	Navigation []link
	Notice     *notice
	Page       T
}

// render sends a whole page or, if the template fails, nothing.
func render[T any](v *visit, status int, name, title string, page T) error {
	var body bytes.Buffer
	err := v.pages[name].ExecuteTemplate(&body, "layout", frame[T]{
		Title: title, Visitor: cmp.Or(v.actor.DisplayName, v.actor.Name), May: v.offers(),
		Navigation: v.navigation(), Notice: v.takeNotice(), Page: page,
	})
	if err != nil {
		return fmt.Errorf("the page could not be drawn: %w", err)
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(status)
	_, _ = body.WriteTo(v.w) // it can only fail if the visitor has gone
	return nil
}

// pager leads through a list that has only forward cursors.
type pager struct{ First, Next string }

func (v *visit) pager(next *string) (p pager) {
	at := func(cursor string) string {
		query := v.r.URL.Query()
		query.Set("cursor", cursor)
		return withQuery(v.r.URL.Path, query)
	}
	if v.query("cursor") != "" {
		p.First = at("")
	}
	if next != nil {
		p.Next = at(*next)
	}
	return p
}
