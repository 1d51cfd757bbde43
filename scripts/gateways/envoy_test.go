//go:build gateways

package gateways

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	bootstrapv3 "github.com/envoyproxy/go-control-plane/envoy/config/bootstrap/v3"
	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	authzv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/ext_authz/v3"
	mutationv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/header_mutation/v3"
	luav3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/lua/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/router/v3"
	managerv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/resource_monitors/downstream_connections/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/upstreams/http/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/reflect/protopath"
	"google.golang.org/protobuf/reflect/protorange"
	"google.golang.org/protobuf/reflect/protoreflect"
	"sigs.k8s.io/yaml"
)

// parseEnvoy holds a file against Envoy's own message types and their rules,
// those of the filters inside it too.
func parseEnvoy(text string) (*bootstrapv3.Bootstrap, error) {
	asJSON, err := yaml.YAMLToJSONStrict([]byte(text))
	if err != nil {
		return nil, err
	}
	var bootstrap bootstrapv3.Bootstrap
	if err := protojson.Unmarshal(asJSON, &bootstrap); err != nil {
		return nil, err
	}
	return &bootstrap, protorange.Range(bootstrap.ProtoReflect(), func(path protopath.Values) error {
		if message, ok := path.Index(-1).Value.Interface().(protoreflect.Message); ok {
			if rules, ok := message.Interface().(interface{ Validate() error }); ok {
				return rules.Validate()
			}
		}
		return nil
	})
}

// findings are what is wrong with a file that is read and not run.
type findings struct{ err error }

func (f *findings) need(holds bool, format string, args ...any) {
	if !holds {
		f.err = errors.Join(f.err, fmt.Errorf(format, args...))
	}
}

// checkEnvoy adds what the schema cannot know: a setting may be valid, and yet
// be ignored where it stands, or leave a route open.
func checkEnvoy(text string, selfService []string) error {
	bootstrap, err := parseEnvoy(text)
	if err != nil {
		return err
	}
	var manager managerv3.HttpConnectionManager
	if err := bootstrap.GetStaticResources().GetListeners()[0].GetFilterChains()[0].GetFilters()[0].GetTypedConfig().UnmarshalTo(&manager); err != nil {
		return err
	}
	var mutation mutationv3.HeaderMutation
	var authz authzv3.ExtAuthz
	filters := manager.GetHttpFilters()
	if err := errors.Join(filters[0].GetTypedConfig().UnmarshalTo(&mutation), filters[len(filters)-2].GetTypedConfig().UnmarshalTo(&authz)); err != nil {
		return err
	}

	var f findings
	f.need(manager.GetUseRemoteAddress().GetValue(), "the client can name its own address")
	f.need(manager.GetNormalizePath().GetValue() && manager.GetMergeSlashes() &&
		manager.GetPathWithEscapedSlashesAction() == managerv3.HttpConnectionManager_REJECT_REQUEST, "paths are not normalized")
	upgrades := manager.GetUpgradeConfigs()
	f.need(len(upgrades) == 1 && upgrades[0].GetUpgradeType() == "websocket" && len(upgrades[0].GetFilters()) == 0, "want checked WebSockets, and no other upgrade")
	f.need(!authz.GetFailureModeAllow(), "a failed check allows")

	retry := authz.GetGrpcService().GetRetryPolicy()
	if retry == nil {
		retry = authz.GetHttpService().GetRetryPolicy()
	}
	f.need(retry.GetNumRetries().GetValue() > 0, "there is no retry_policy where ext_authz reads it")
	f.need(retry.GetRetryBackOff().GetMaxInterval().AsDuration() > 5*time.Second, "a try ends before an election does")

	for _, name := range append(forgedNames(), "X-Forwarded-Uri", "X-Original-URI") {
		f.need(envoyRemoves(&mutation, strings.ToLower(name)), "the client's %s passes", name)
	}
	for _, name := range []string{":path", "authorization", "x-api-key", "content-type"} {
		f.need(!envoyRemoves(&mutation, name), "%s is removed before the check", name)
	}
	for _, route := range manager.GetRouteConfig().GetVirtualHosts()[0].GetRoutes() {
		f.envoyRoute(route, selfService)
	}
	return f.err
}

// whole matches as Envoy does, which also uses RE2.
func whole(pattern string) *regexp.Regexp { return regexp.MustCompile("^(?:" + pattern + ")$") }

func envoyRemoves(filter *mutationv3.HeaderMutation, name string) bool {
	for _, m := range filter.GetMutations().GetRequestMutations() {
		key := m.GetRemoveOnMatch().GetKeyMatcher()
		if m.GetRemove() == name || key.GetPrefix() != "" && strings.HasPrefix(name, key.GetPrefix()) || whole(key.GetSafeRegex().GetRegex()).MatchString(name) {
			return true
		}
	}
	return false
}

func (f *findings) envoyRoute(route *routev3.Route, selfService []string) {
	if route.GetRoute().GetCluster() != "backend" {
		f.onlySelfService(whole(route.GetMatch().GetSafeRegex().GetRegex()), selfService)
		return
	}
	f.need(slices.Equal(route.GetRequestHeadersToRemove(), []string{"authorization", "x-api-key"}), "%s passes the secret on", route.GetName())

	// A route that has no settings for a filter leaves these empty.
	var authz authzv3.ExtAuthzPerRoute
	var lua luav3.LuaPerRoute
	_ = route.GetTypedPerFilterConfig()["envoy.filters.http.ext_authz"].UnmarshalTo(&authz)
	_ = route.GetTypedPerFilterConfig()["envoy.filters.http.lua"].UnmarshalTo(&lua)
	var conditions []string
	for _, header := range route.GetMatch().GetHeaders() {
		conditions = append(conditions, header.GetName()+"="+header.GetStringMatch().GetExact()+header.GetStringMatch().GetSafeRegex().GetRegex())
	}
	isPreflight := slices.Equal(conditions, []string{":method=OPTIONS", "origin=.+", "access-control-request-method=.+", "upgrade="})
	f.need(authz.GetDisabled() == isPreflight, "%s: only a preflight goes unchecked", route.GetName())
	f.need((lua.GetSourceCode() != nil) == isPreflight, "%s: only a preflight has its body refused", route.GetName())
}

func (f *findings) onlySelfService(route *regexp.Regexp, selfService []string) {
	for _, path := range selfService {
		f.need(route.MatchString(path), "%s does not reach Keytoll", path)
	}
	for _, path := range append(backendPaths, "/v1/forward-auth/default/../../../api/keys") {
		f.need(!route.MatchString(path), "%s reaches Keytoll", path)
	}
}

func readEnvoyFiles(t *testing.T, selfService []string) {
	for _, name := range []string{"envoy.yaml", "envoy-http.yaml"} {
		text := shipped(t, name)
		if err := checkEnvoy(text, selfService); err != nil {
			t.Errorf("%s: %v", name, err)
		}
		for _, fault := range []edit{
			{"failure_mode_allow", "failure_mode_alow"},
			{"stat_prefix: api", `stat_prefix: ""`},
			{"normalize_path: true", "normalize_path: false"},
			{"upgrade_configs:", "#"},
			{"max_interval: 7s", "max_interval: 1s"},
			{"[^a-z0-9:-]", "_"},
			{"- remove: x-original-uri", ""},
			{"[authorization, x-api-key]", "[authorization]"},
			{"- {name: origin,", "#"},
			{"|hub/keys", ""},
			{"num_retries: 2", "num_retries: 0"},
		} {
			if checkEnvoy(fault.apply(t, text), selfService) == nil {
				t.Errorf("%s passes with %q as %q", name, fault.old, fault.replacement)
			}
		}
	}
}
