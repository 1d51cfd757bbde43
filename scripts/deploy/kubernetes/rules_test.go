package kubernetes

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/intstr"
	"k8s.io/pod-security-admission/api"
	"k8s.io/pod-security-admission/policy"
	"k8s.io/utils/ptr"
)

// longestStop is what a node may take after its drain: 6 s for the requests in
// flight, 5 s for its last Settle, and a moment to close.
const longestStop = 12 * time.Second

type findings []error

func (f *findings) want(ok bool, format string, args ...any) {
	if !ok {
		*f = append(*f, fmt.Errorf(format, args...))
	}
}

// check finds the mistakes that are well typed.
func (m *manifests) check() error {
	var f findings
	for _, rule := range []func(*findings){m.checkSecurity, m.checkSelectors, m.checkPorts, m.checkSettings, m.checkFounding, m.checkStopping} {
		rule(&f)
	}
	return errors.Join(f...)
}

// checkSecurity asks the code that admits pods in a real cluster.
func (m *manifests) checkSecurity(f *findings) {
	evaluator, err := policy.NewEvaluator(policy.DefaultChecks(), nil)
	if f.want(err == nil, "%v", err); err != nil {
		return
	}
	restricted := api.LevelVersion{Level: api.LevelRestricted, Version: api.LatestVersion()}
	for _, result := range evaluator.EvaluatePod(restricted, &m.set.Spec.Template.ObjectMeta, m.pod()) {
		f.want(result.Allowed, "the restricted profile forbids %s: %s", result.ForbiddenReason, result.ForbiddenDetail)
	}
}

func (m *manifests) checkSelectors(f *findings) {
	selectors := map[string]*meta.LabelSelector{
		"the StatefulSet": m.set.Spec.Selector, "the budget": m.budget.Spec.Selector,
		"the Service for clients": {MatchLabels: m.clients.Spec.Selector}, "the headless Service": {MatchLabels: m.peers.Spec.Selector},
	}
	for _, spread := range m.pod().TopologySpreadConstraints {
		selectors["spreading by "+spread.TopologyKey] = spread.LabelSelector
	}
	for owner, s := range selectors {
		selector, err := meta.LabelSelectorAsSelector(s)
		f.want(err == nil && !selector.Empty() && selector.Matches(labels.Set(m.set.Spec.Template.Labels)), "%s does not select the pods", owner)
	}
	f.want(selectors["spreading by "+core.LabelHostname] != nil, "the pods are not spread over hosts")
}

func (m *manifests) checkPorts(f *findings) {
	leadsTo := func(port intstr.IntOrString, setting string) bool {
		return strings.HasSuffix(m.setting(setting), ":"+strconv.Itoa(m.port(port)))
	}
	for service, setting := range map[*core.Service]string{m.clients: "KEYTOLL_LISTEN", m.peers: "KEYTOLL_CLUSTER_LISTEN"} {
		for _, p := range service.Spec.Ports {
			f.want(leadsTo(p.TargetPort, setting), "the port %s of %s does not lead to %s", p.Name, service.Name, setting)
		}
	}
	c := m.container()
	probes := func(kind string, p *core.Probe, path string) {
		f.want(p != nil && p.HTTPGet != nil && p.HTTPGet.Path == path && leadsTo(p.HTTPGet.Port, "KEYTOLL_LISTEN"), "the %s probe must get %s on the API port", kind, path)
	}
	probes("startup", c.StartupProbe, "/healthz")
	probes("liveness", c.LivenessProbe, "/healthz")
	probes("readiness", c.ReadinessProbe, "/readyz")
}

// checkSettings looks for misspelt variables, which a node would ignore.
func (m *manifests) checkSettings(f *findings) {
	source, err := os.ReadFile("../../../cmd/keytoll/serve.go")
	f.want(err == nil, "%v", err)
	for _, v := range m.container().Env {
		f.want(!strings.HasPrefix(v.Name, "KEYTOLL_") || strings.Contains(string(source), strconv.Quote(v.Name)), "keytoll serve does not read %s", v.Name)
	}
	f.want(!ptr.Deref(m.pod().EnableServiceLinks, true), "service links would add variables")
	f.want(slices.ContainsFunc(m.container().VolumeMounts, func(mount core.VolumeMount) bool {
		isMounted := func(claim core.PersistentVolumeClaim) bool { return claim.Name == mount.Name }
		return mount.MountPath == m.setting("KEYTOLL_DATA_DIR") && slices.ContainsFunc(m.set.Spec.VolumeClaimTemplates, isMounted)
	}), "the data folder is not on a claimed volume")
}

func (m *manifests) checkFounding(f *findings) {
	f.want(m.set.Spec.PodManagementPolicy == apps.ParallelPodManagement, "the pods must start in parallel")
	f.want(m.set.Spec.ServiceName == m.peers.Name, "serviceName is not the headless Service")
	f.want(strings.HasPrefix(m.setting("KEYTOLL_JOIN"), m.peers.Name+":"), "KEYTOLL_JOIN is not the headless Service")
	f.want(m.peers.Spec.PublishNotReadyAddresses, "the headless Service must publish unready pods")
	f.want(!m.clients.Spec.PublishNotReadyAddresses, "the Service for clients must not publish unready pods")
	expect, _ := strconv.Atoi(m.setting("KEYTOLL_EXPECT"))
	f.want(expect <= m.replicas() && 2*expect > m.replicas(), "KEYTOLL_EXPECT must be a majority of the %d replicas", m.replicas())
}

func (m *manifests) checkStopping(f *findings) {
	drain, _ := time.ParseDuration(m.setting("KEYTOLL_DRAIN"))
	f.want(drain > endpointLag, "a drain of %s ends while requests still arrive", drain)
	f.want(drain+longestStop <= m.grace(), "a drain of %s does not fit a grace period of %s", drain, m.grace())
	most := m.budget.Spec.MaxUnavailable
	f.want(most != nil && *most == intstr.FromInt32(1), "the budget must let one pod go at a time")
}

func (m *manifests) replicas() int { return int(ptr.Deref(m.set.Spec.Replicas, 1)) }

func (m *manifests) grace() time.Duration {
	return time.Duration(ptr.Deref(m.pod().TerminationGracePeriodSeconds, core.DefaultTerminationGracePeriodSeconds)) * time.Second
}

// setting is a variable's value as it is written, or "".
func (m *manifests) setting(name string) string {
	for _, v := range m.container().Env {
		if v.Name == name {
			return v.Value
		}
	}
	return ""
}

// port is the number of a container's port. It is 0 for an unknown name.
func (m *manifests) port(port intstr.IntOrString) int {
	for _, p := range m.container().Ports {
		if p.Name == port.StrVal {
			return int(p.ContainerPort)
		}
	}
	return int(port.IntVal)
}
