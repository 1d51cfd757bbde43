// Package kubernetes tests the manifests without a cluster. It is a module of
// its own, so that nothing else depends on Kubernetes' libraries.
package kubernetes

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	policy "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"sigs.k8s.io/kustomize/api/krusty"
	"sigs.k8s.io/kustomize/kyaml/filesys"
)

// manifests is what `kubectl apply -k` would send.
type manifests struct {
	set            *apps.StatefulSet
	clients, peers *core.Service
	budget         *policy.PodDisruptionBudget
}

func (m *manifests) pod() *core.PodSpec         { return &m.set.Spec.Template.Spec }
func (m *manifests) container() *core.Container { return &m.pod().Containers[0] }

// edit replaces the first occurrence of old in a file, in memory.
type edit struct{ file, old, new string }

// files copies the manifests into /base of a file system in memory.
func files(t *testing.T, edits ...edit) filesys.FileSystem {
	t.Helper()
	fs := filesys.MakeFsInMemory()
	names, err := filepath.Glob("*.yaml")
	must(t, err)
	for _, name := range names {
		text, err := os.ReadFile(name)
		must(t, err)
		must(t, fs.WriteFile("/base/"+name, text))
	}
	for _, e := range edits {
		text, err := fs.ReadFile("/base/" + e.file)
		if err != nil || !strings.Contains(string(text), e.old) {
			t.Fatalf("%s does not have %q (%v); bring the edit up to date", e.file, e.old, err)
		}
		must(t, fs.WriteFile("/base/"+e.file, []byte(strings.Replace(string(text), e.old, e.new, 1))))
	}
	return fs
}

// kustomizing is needed because kustomize keeps its schema in globals.
var kustomizing sync.Mutex

// render runs kustomize, and decodes its output as strictly as the API server does.
func render(fs filesys.FileSystem, dir string) (*manifests, error) {
	kustomizing.Lock()
	defer kustomizing.Unlock()
	built, err := krusty.MakeKustomizer(krusty.MakeDefaultOptions()).Run(fs, dir)
	if err != nil {
		return nil, err
	}
	scheme := runtime.NewScheme()
	if err := errors.Join(core.AddToScheme(scheme), apps.AddToScheme(scheme), policy.AddToScheme(scheme)); err != nil {
		return nil, err
	}
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
	m := new(manifests)
	for _, resource := range built.Resources() {
		text, err := resource.AsYAML()
		if err != nil {
			return nil, err
		}
		object, _, err := decoder.Decode(text, nil, nil)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", resource.CurId(), err)
		}
		switch o := object.(type) {
		case *apps.StatefulSet:
			m.set = o
		case *policy.PodDisruptionBudget:
			m.budget = o
		case *core.Service:
			if o.Spec.ClusterIP == core.ClusterIPNone {
				m.peers = o
			} else {
				m.clients = o
			}
		}
	}
	if m.set == nil || m.budget == nil || m.peers == nil || m.clients == nil {
		return nil, errors.New("there must be a StatefulSet, a disruption budget, a headless Service and a Service for clients")
	}
	return m, nil
}

func load(t *testing.T, edits ...edit) *manifests {
	t.Helper()
	m, err := render(files(t, edits...), "/base")
	must(t, err)
	return m
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestManifestsAreSound(t *testing.T) { must(t, load(t).check()) }

func TestTheDocsOverlayApplies(t *testing.T) {
	page, err := os.ReadFile("../../../docs/deploy.md")
	must(t, err)
	_, overlay, _ := strings.Cut(string(page), "```yaml\n")
	overlay, _, _ = strings.Cut(overlay, "```")
	fs := files(t)
	must(t, fs.WriteFile("/mine/kustomization.yaml", []byte(strings.Replace(overlay, "../scripts/deploy/kubernetes", "../base", 1))))
	m, err := render(fs, "/mine")
	must(t, err)
	must(t, m.check())
	if image := m.container().Image; image != "registry.example.com/keytoll:1" || m.set.Namespace != "keytoll" || m.setting("KEYTOLL_TRUSTED_PROXIES") == "" {
		t.Errorf("the overlay gives the image %q in the namespace %q, with %v", image, m.set.Namespace, m.container().Env)
	}
}
