package kubernetes

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"os/exec"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	core "k8s.io/api/core/v1"
	"k8s.io/utils/ptr"
)

// pod does a kubelet's work for one pod, with Docker.
type pod struct {
	c            *cluster
	name, volume string
	ip           netip.Addr
	id           string // the container's
	api          string // the API port, as it is published on loopback

	ready       atomic.Bool
	stopProbing func()
}

// environment resolves the variables in order, with $(NAME) for an earlier one.
func (p *pod) environment() (all []string) {
	var references []string
	fields := map[string]string{"metadata.name": p.name, "status.podIP": p.ip.String()}
	for _, v := range p.c.container().Env {
		value, found := strings.NewReplacer(references...).Replace(v.Value), v.ValueFrom == nil
		switch from := v.ValueFrom; {
		case found:
		case from.FieldRef != nil:
			value, found = fields[from.FieldRef.FieldPath]
		case from.SecretKeyRef != nil:
			value, found = secrets[from.SecretKeyRef.Name+"/"+from.SecretKeyRef.Key]
			if !found && ptr.Deref(from.SecretKeyRef.Optional, false) {
				continue
			}
		}
		if !found {
			p.c.t.Fatalf("%s comes from %s, which is not here", v.Name, v.ValueFrom)
		}
		all, references = append(all, v.Name+"="+value), append(references, "$("+v.Name+")", value)
	}
	return all
}

// arguments turns the pod's spec into those of `docker create`.
func (p *pod) arguments() []string {
	c, security := p.c.container(), p.c.pod().SecurityContext
	args := []string{
		"--hostname", p.name, "--network", p.c.network, "--ip", p.ip.String(),
		"--publish", fmt.Sprintf("127.0.0.1::%d", p.c.apiPort()),
		// Names come from that file alone, and no lookup leaves the container.
		"--volume", p.c.hostsFile + ":/etc/hosts:ro", "--dns", "127.0.0.1", "--dns-search", ".",
		"--volume", p.volume + ":" + c.VolumeMounts[0].MountPath + ":nocopy",
		"--user", fmt.Sprintf("%d:%d", *security.RunAsUser, *security.RunAsGroup), "--group-add", fmt.Sprint(*security.FSGroup),
		"--memory", fmt.Sprint(c.Resources.Limits.Memory().Value()),
		fmt.Sprintf("--read-only=%t", *c.SecurityContext.ReadOnlyRootFilesystem),
		fmt.Sprintf("--security-opt=no-new-privileges:%t", !*c.SecurityContext.AllowPrivilegeEscalation),
		"--no-healthcheck", // Kubernetes ignores the image's
	}
	for _, capability := range c.SecurityContext.Capabilities.Drop {
		args = append(args, "--cap-drop", string(capability))
	}
	for _, variable := range p.environment() {
		args = append(args, "--env", variable)
	}
	args = append(args, "--entrypoint", c.Command[0], p.c.image)
	return append(append(args, c.Command[1:]...), c.Args...)
}

// start runs a new container, and probes it.
func (p *pod) start() {
	t := p.c.t
	t.Helper()
	p.id = docker(t, append([]string{"create"}, p.arguments()...)...)
	t.Cleanup(p.remove)
	docker(t, "start", p.id)
	p.api = docker(t, "port", p.id, fmt.Sprintf("%d/tcp", p.c.apiPort()))

	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	p.stopProbing = func() { cancel(); <-done }
	go func() {
		defer close(done)
		p.probeReadiness(ctx)
	}()
}

func (p *pod) probe(probe *core.Probe) error {
	kubelet := &http.Client{Timeout: time.Duration(probe.TimeoutSeconds) * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	_, err := send(kubelet, http.MethodGet, "http://"+p.api+probe.HTTPGet.Path, "", "")
	return err
}

func (p *pod) probeReadiness(ctx context.Context) {
	probe, failures := p.c.container().ReadinessProbe, int32(0)
	for ticks := time.Tick(time.Duration(probe.PeriodSeconds) * time.Second); ; {
		if p.probe(probe) == nil {
			failures = 0
			p.ready.Store(true)
		} else if failures++; failures >= probe.FailureThreshold {
			p.ready.Store(false)
		}
		select {
		case <-ticks:
		case <-ctx.Done():
			return
		}
	}
}

// terminate sends SIGTERM, and leaves the pod in the Service for endpointLag.
func (p *pod) terminate() {
	p.stopProbing()
	docker(p.c.t, "kill", "--signal", "TERM", p.id)
	time.AfterFunc(endpointLag, func() { p.ready.Store(false) })
}

// awaitExit fails the test unless the node stops cleanly within the grace period.
func (p *pod) awaitExit() {
	t := p.c.t
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), p.c.grace())
	defer cancel()
	out, err := exec.CommandContext(ctx, "docker", "wait", p.id).Output()
	if code, _ := strconv.Atoi(strings.TrimSpace(string(out))); err != nil || code != 0 {
		t.Fatalf("%s did not stop cleanly within %s: exit code %d, %v", p.name, p.c.grace(), code, err)
	}
	p.remove()
}

// remove kills the container if it runs, and keeps its log for a failure.
func (p *pod) remove() {
	if p.id == "" {
		return
	}
	if p.stopProbing != nil {
		p.stopProbing()
	}
	log, _ := exec.Command("docker", "logs", "--tail", "40", p.id).CombinedOutput()
	fmt.Fprintf(&p.c.logs, "%s at %s:\n%s", p.name, p.ip, log)
	docker(p.c.t, "rm", "--force", "--volumes", p.id)
	p.id = ""
}
