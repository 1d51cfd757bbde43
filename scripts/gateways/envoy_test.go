//go:build gateways

package gateways

import (
	"os"
	"strings"
	"testing"

	bootstrapv3 "github.com/envoyproxy/go-control-plane/envoy/config/bootstrap/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/ext_authz/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/router/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/upstreams/http/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/reflect/protopath"
	"google.golang.org/protobuf/reflect/protorange"
	"google.golang.org/protobuf/reflect/protoreflect"
	"sigs.k8s.io/yaml"
)

// checkEnvoy holds a file against Envoy's own message types and their rules,
// those of the filters inside it too.
func checkEnvoy(text string) error {
	asJSON, err := yaml.YAMLToJSONStrict([]byte(text))
	if err != nil {
		return err
	}
	var bootstrap bootstrapv3.Bootstrap
	if err := protojson.Unmarshal(asJSON, &bootstrap); err != nil {
		return err
	}
	return protorange.Range(bootstrap.ProtoReflect(), func(path protopath.Values) error {
		if message, ok := path.Index(-1).Value.Interface().(protoreflect.Message); ok {
			if rules, ok := message.Interface().(interface{ Validate() error }); ok {
				return rules.Validate()
			}
		}
		return nil
	})
}

func TestEnvoyFilesFitItsSchema(t *testing.T) {
	for _, name := range []string{"envoy.yaml", "envoy-http.yaml"} {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		if err := checkEnvoy(string(text)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
		for right, wrong := range map[string]string{"failure_mode_allow": "failure_mode_alow", "stat_prefix: api": `stat_prefix: ""`} {
			if checkEnvoy(strings.Replace(string(text), right, wrong, 1)) == nil {
				t.Errorf("%s passes with %s", name, wrong)
			}
		}
	}
}
