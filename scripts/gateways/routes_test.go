//go:build gateways

package gateways

import (
	"net/http"
	"testing"
)

// A promise is one thing that every shipped file must do. It returns an error
// and does not fail the test, so that a planted fault can be shown to break it.
type promise func(*rig, *testing.T, gateway) error

var promises = map[string]promise{
	"identity":             (*rig).identityIsOurs,
	"second gate":          (*rig).routesKeepTheirGates,
	"preflight":            (*rig).preflightsPassBare,
	"other OPTIONS":        (*rig).otherOptionsAreChecked,
	"WebSocket":            (*rig).webSocketsWork,
	"other upgrades":       (*rig).otherUpgradesAreDropped,
	"self-service":         (*rig).selfServiceWorks,
	"self-service address": (*rig).selfServiceSeesTheClient,
	"self-service only":    (*rig).onlySelfServiceIsExposed,
}

var plantedFaults = []struct {
	file, breaks string
	edit
}{
	{nginxFile, "identity", edit{"proxy_set_header X-Key-Hold ", "#"}},
	{nginxFile, "identity", edit{"ignore_invalid_headers on;", ""}},
	{nginxFile, "identity", edit{"proxy_set_header X-API-Key ", "#"}},
	{nginxFile, "identity", edit{"/_keytoll/writing;", "/_keytoll/writing; proxy_set_header Host $host;"}},
	{nginxFile, "second gate", edit{"return 400;", ""}},
	{nginxFile, "preflight", edit{`proxy_set_body "";`, ""}},
	{nginxFile, "other OPTIONS", edit{`\n.+\n.+$`, ""}},
	{nginxFile, "WebSocket", edit{"proxy_set_header Upgrade ", "#"}},
	{nginxFile, "other upgrades", edit{"Upgrade         $keytoll_upgrade", "Upgrade $http_upgrade"}},
	{nginxFile, "self-service", edit{"$http_host", "$host"}},
	{nginxFile, "self-service address", edit{"X-Forwarded-For $remote_addr", "X-Forwarded-For $http_x_forwarded_for"}},
	{nginxFile, "self-service only", edit{"return 400;", ""}},
	{caddyFile, "identity", edit{"header_up -*.*", ""}},
	{caddyFile, "preflight", edit{"respond @body 413", ""}},
	{caddyFile, "other upgrades", edit{"request_header @no_websocket -Upgrade", ""}},
	{caddyFile, "self-service only", edit{"respond @dots 400", ""}},
}

func (r *rig) keepsAll(t *testing.T, promises map[string]promise) {
	for name, keep := range promises {
		r.each(t, name, func(t *testing.T, g gateway) {
			if err := keep(r, t, g); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestRoutes(t *testing.T) {
	t.Parallel()
	r := startRig(t, "--ip-limit", "0")
	r.Nodes[0].Must(http.StatusOK, http.MethodPut, "/v1/gates/writing", `{"scopes": ["write"], "cost": 5}`)

	r.keepsAll(t, promises)
	for _, fault := range plantedFaults {
		t.Run("a fault in "+fault.file+" breaks "+fault.breaks, func(t *testing.T) {
			err := promises[fault.breaks](r, t, r.start(t, "planted", fault.file, r.nodes(), fault.edit))
			if err == nil {
				t.Errorf("nothing noticed that %q became %q", fault.old, fault.replacement)
			}
			t.Logf("%.200v", err)
		})
	}
	t.Run("in Chromium", r.inChromium)
	t.Run("locations that a user adds to nginx", r.addedLocations)
	t.Run("nodes that send no hold", r.withoutHoldHeader)
	t.Run("a preflight over HTTP/2", r.preflightOverHTTP2)

	r.Nodes[0].Must(http.StatusOK, http.MethodPut, "/v1/gates/writing", flexibleGate)
	r.keepsAll(t, map[string]promise{"holds": (*rig).holdsReachTheBackend, "schemes": (*rig).schemesAreRead, "query": (*rig).onlyTheTrueQueryIsRead})

	selfService := selfServicePaths(t, r.Nodes[0])
	t.Run("Envoy's files, by reading", func(t *testing.T) { readEnvoyFiles(t, selfService) })
	t.Run("Traefik's file, by reading", func(t *testing.T) { readTraefikFile(t, selfService) })
}
