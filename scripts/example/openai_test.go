//go:build clients

package main

import (
	"context"
	"net/http/httptest"
	"os/exec"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// TestOpenAIPackage calls the example's site with OpenAI's own Python package.
func TestOpenAIPackage(t *testing.T) {
	t.Chdir(testbed.Root(t))
	receiver := httptest.NewServer(new(alerts))
	defer receiver.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 3*testbed.Patience)
	defer cancel()
	s, err := startSite(ctx, receiver.URL)
	defer s.stop()
	if err != nil {
		t.Fatal(err)
	}
	if err := s.tell(ctx, plan); err != nil {
		t.Fatal(err)
	}
	pytest := exec.CommandContext(ctx, "bin/venv/bin/python", "-m", "pytest", "-q", "-c", "api/python/pyproject.toml", "scripts/example/test_openai.py")
	pytest.Env = testbed.Environ(append(s.env, "EXAMPLE_URL="+s.url, "PYTHONDONTWRITEBYTECODE=1", "NO_PROXY=*", "no_proxy=*")...)
	output, err := pytest.CombinedOutput()
	if t.Logf("%s", output); err != nil {
		t.Fatal(err)
	}
}
