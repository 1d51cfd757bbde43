package gateway

import (
	"testing"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	typev3 "github.com/envoyproxy/go-control-plane/envoy/type/v3"
	"google.golang.org/grpc/codes"
)

func TestEnvoyPanicDenies(t *testing.T) {
	panics := 0
	withoutCore := Envoy{Gateway: &Gateway{}, Panicked: func(any) { panics++ }}
	r, err := withoutCore.Check(t.Context(), &authv3.CheckRequest{})
	if err != nil || panics != 1 || codes.Code(r.GetStatus().GetCode()) != codes.Unavailable ||
		r.GetDeniedResponse().GetStatus().GetCode() != typev3.StatusCode_ServiceUnavailable {
		t.Errorf("got %v and %v, after %d panics", r, err, panics)
	}
}
