//go:build clients

package clients

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

const maxExampleLines = 10

// testExamples runs the pages' whole applications with the installed packages.
func testExamples(t *testing.T, r *rig, in installed, apps []app) {
	t.Run("fastapi", func(t *testing.T) {
		t.Parallel()
		writeFile(t, filepath.Join(in.pythonDir, "main.py"), r.example(t, "clients.md", "import os"))
		r.tryExample(t, r.serve(t, in.pythonDir, nil, in.python, "-m", "uvicorn", "main:app", "--host", "$HOST", "--port", "$PORT")())
	})
	t.Run("express", func(t *testing.T) {
		t.Parallel()
		writeFile(t, filepath.Join(in.nodeDir, "server.mjs"), r.example(t, "clients.md", "import express"))
		r.tryExample(t, r.serve(t, in.nodeDir, nil, "node", "server.mjs")())
	})

	t.Run("next", func(t *testing.T) {
		t.Parallel()
		r.tryExample(t, apps[slices.IndexFunc(apps, func(a app) bool { return a.name == "next" })].url)
	})

	hono := r.guardExample(t, "import { Hono", "Client")
	t.Run("hono", func(t *testing.T) {
		t.Parallel()
		writeFile(t, filepath.Join(in.nodeDir, "example.ts"), hono+honoPeer)
		url := r.serve(t, in.nodeDir, nil, "node", "--input-type=module", "--eval", serveHono)()
		r.tryExample(t, url)
		r.wantBody(t, url+"/peer", "127.0.0.1")
	})
	writeFile(t, filepath.Join(in.nodeDir, "example-worker.ts"), hono+honoBinding)
	for name, date := range r.workerDates(t, in) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url := r.serveWorker(t, in, "example-worker.ts", date, nil)()
			r.tryExample(t, url)
			r.wantBody(t, url+"/binding", strings.Join(r.urls, ","))
		})
	}
}

// Routes for the Hono example, which need the environment and the context that it passes on.
const (
	honoPeer = `import { getConnInfo } from "@hono/node-server/conninfo";
		app.get("/peer", (c) => c.text(getConnInfo(c).remote.address));`
	honoBinding = `app.get("/binding", (c) => {
		c.executionCtx.waitUntil(Promise.resolve());
		return c.text(c.env.KEYTOLL_URL);
	});`
)

const serveHono = `import { serve } from "@hono/node-server";
	import app from "./example.ts";
	serve({ fetch: app.fetch, hostname: process.env.HOST, port: Number(process.env.PORT) });`

// example is the block of code on a page that begins with some text.
func (r *rig) example(t *testing.T, page, begins string) string {
	text, err := os.ReadFile(filepath.Join(r.root, "docs", page))
	if err != nil {
		t.Fatal(err)
	}
	found := regexp.MustCompile("(?s)```\\w+\n(" + regexp.QuoteMeta(begins) + ".*?)```").FindStringSubmatch(string(text))
	if found == nil {
		t.Fatalf("%s has no example that begins with %q", page, begins)
	}
	lines := slices.DeleteFunc(strings.Split(found[1], "\n"), func(line string) bool { return line == "" })
	if len(lines) > maxExampleLines {
		t.Errorf("the example of %s that begins with %q has %d lines", page, begins, len(lines))
	}
	return found[1]
}

// guardExample is an example of the TypeScript page, after the imports and the client that it takes for granted.
func (r *rig) guardExample(t *testing.T, begins, imports string) string {
	return fmt.Sprintf("import { %s } from 'keytoll';\nconst keytoll = new Client(%q, %q);\n%s",
		imports, r.node.URL(), testbed.RootToken, r.example(t, "clients.md", begins))
}

func (r *rig) wantBody(t *testing.T, url, want string) {
	v := visit{t: t, key: testCase{}.createKey(t, r.cluster.Client()), url: url}
	if got := v.send(step{}); got.Status != http.StatusOK || got.Body != want {
		t.Errorf("%s: got %s, want %s", url, got, want)
	}
}

func (r *rig) tryExample(t *testing.T, url string) {
	key := testCase{Key: client.NewKey{Owner: "acme", Scopes: []string{"read"}, Limits: []client.Limit{{Name: "credits", Limit: 1, Window: "total"}}}}.createKey(t, r.cluster.Client())
	v := visit{t: t, key: key, url: url + "/"}
	if got := v.send(step{}); got.Status != http.StatusOK || got.Body != `{"hello":"acme"}` {
		t.Errorf("with a key: %s", got)
	}
	for _, s := range []step{
		{Send: []string{}, Status: http.StatusUnauthorized, Code: client.CodeNotFound},
		{Status: http.StatusTooManyRequests, Code: client.CodeQuotaExceeded},
	} {
		if err := v.judge(s, v.send(s)); err != nil {
			t.Error(err)
		}
	}
}
