//go:build release

package release

import (
	"net/http"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

func (s surface) addMetrics(t *testing.T, n node) {
	t.Helper()
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(n.Must(http.StatusOK, http.MethodGet, "/metrics", "").Body))
	if err != nil {
		t.Fatal(err)
	}
	for name, family := range families {
		at := "metric " + name
		s.offer(at + " is a " + strings.ToLower(family.GetType().String()))
		for _, series := range family.GetMetric() {
			for _, label := range series.GetLabel() {
				s.offer(at + " has the label " + label.GetName())
			}
		}
	}
}
