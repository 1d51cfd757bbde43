package core

import (
	"strings"
	"testing"
)

func TestAllowedIPsRefuseAZone(t *testing.T) {
	if _, err := parseIPs([]string{"fe80::1", "fe80::1%eth0"}); err == nil || !strings.Contains(err.Error(), "allowedIps[1]") {
		t.Errorf("got %v, want the second address refused", err)
	}
}
