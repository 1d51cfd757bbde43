package kubernetes

import (
	"strings"
	"testing"
)

const (
	setFile     = "statefulset.yaml"
	serviceFile = "services.yaml"
	budgetFile  = "disruption-budget.yaml"
)

// plants are mistakes, by what must be said of each.
var plants = map[string]edit{
	// Decoding.
	`unknown field "spec.podManagmentPolicy"`:                        {setFile, "podManagementPolicy", "podManagmentPolicy"},
	`unknown field "spec.template.spec.containers[0].readinessprobe`: {setFile, "readinessProbe", "readinessprobe"},
	`unknown field "spec.publishUnreadyAddresses"`:                   {serviceFile, "publishNotReadyAddresses", "publishUnreadyAddresses"},
	`"replicas" already defined`:                                     {setFile, "replicas: 3", "replicas: 3\n  replicas: 5"},
	"cannot unmarshal number":                                        {setFile, `value: "3"`, "value: 3"},
	"quantities must match":                                          {setFile, "10Gi", "10GB"},
	`is registered for version "policy/v1beta1"`:                     {budgetFile, "policy/v1", "policy/v1beta1"},
	"there must be a StatefulSet, a disruption budget":               {"kustomization.yaml", "- " + budgetFile, ""},

	// The security profile.
	"forbids allowPrivilegeEscalation":  {setFile, "allowPrivilegeEscalation: false", ""},
	"forbids unrestricted capabilities": {setFile, "drop: [ALL]", "drop: [NET_RAW]"},
	"forbids seccompProfile":            {setFile, "seccompProfile: {type: RuntimeDefault}", ""},

	// Parts that do not fit each other.
	"the budget does not select":               {budgetFile, "      app.kubernetes.io/name: keytoll", "      app: keytoll"},
	"not spread over hosts":                    {setFile, "kubernetes.io/hostname", "kubernetes.io/host"},
	"the port api of keytoll does not lead":    {serviceFile, "targetPort: api", "targetPort: http"},
	"the startup probe must get /healthz":      {setFile, "path: /healthz", "path: /readyz"},
	"does not read KEYTOLL_ADVERTIZE":          {setFile, "KEYTOLL_ADVERTISE", "KEYTOLL_ADVERTIZE"},
	"service links":                            {setFile, "enableServiceLinks: false", ""},
	"not on a claimed volume":                  {setFile, "mountPath: /var/lib/keytoll", "mountPath: /data"},
	"must start in parallel":                   {setFile, "Policy: Parallel", "Policy: OrderedReady"},
	"serviceName is not the headless Service":  {setFile, "serviceName: keytoll-peers", "serviceName: keytoll"},
	"KEYTOLL_JOIN is not the headless Service": {setFile, "keytoll-peers:8421", "keytoll:8421"},
	"must publish unready pods":                {serviceFile, "publishNotReadyAddresses: true", ""},
	"a majority of the 2 replicas":             {setFile, "replicas: 3", "replicas: 2"},
	"ends while requests still arrive":         noDrain,
	"does not fit a grace period of 10s":       {setFile, "GracePeriodSeconds: 30", "GracePeriodSeconds: 10"},
	"one pod go at a time":                     {budgetFile, "maxUnavailable: 1", "maxUnavailable: 2"},
}

var noDrain = edit{setFile, "KEYTOLL_DRAIN, value: 5s", "KEYTOLL_DRAIN, value: 0s"}

func TestPlantedMistakesAreFound(t *testing.T) {
	for want, mistake := range plants {
		m, err := render(files(t, mistake), "/base")
		if err == nil {
			err = m.check()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("with %q for %q: got %v, want %q", mistake.new, mistake.old, err, want)
		}
	}
}
