// Package docker_test loads the files in docker/ as Docker and Kubernetes would,
// and runs each role that they describe as a process. It builds no image.
package docker_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	appsv1 "k8s.io/api/apps/v1"
	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/yaml"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// password starts with digits, which NATS would read as a number if it could.
const password = "12kb5678"

// container is one of Kedge's, as either kind of file describes it.
type container struct {
	name      string
	args, env []string
	// probes are the URLs that must answer 200.
	probes []string
	// grace is the time from SIGTERM to SIGKILL.
	grace time.Duration
}

func render[T any](t *testing.T, kind, path string) (value T) {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.Command("go", "-C", "render", "run", ".", kind, "../../../docker/"+path)
	cmd.Env, cmd.Stderr = append(os.Environ(), "KEDGE_PASSWORD="+password), &stderr
	output, err := cmd.Output()
	require.NoError(t, err, stderr.String())
	require.NotContains(t, strings.ToLower(stderr.String()), "warn")
	require.NoError(t, json.Unmarshal(output, &value))
	return value
}

type service struct {
	Image       string
	Command     []string
	Environment map[string]string
	Healthcheck struct{ Test []string }
	Grace       string `json:"stop_grace_period"`
	Ports       []struct {
		HostIP string `json:"host_ip"`
	}
	Volumes []struct{ Type, Source string }
}

func loadCompose(t *testing.T) (containers []container, services map[string]service) {
	services = render[struct{ Services map[string]service }](t, "compose", "compose.yaml").Services
	for name, s := range services {
		for _, port := range s.Ports {
			require.Equal(t, "127.0.0.1", port.HostIP, name)
		}
		for _, volume := range s.Volumes {
			if volume.Type == "bind" {
				require.FileExists(t, volume.Source)
			}
		}
		if s.Image != "kedge" {
			continue
		}
		c := container{name: "compose " + name, args: s.Command, grace: 10 * time.Second}
		if s.Grace != "" {
			c.grace = must(time.ParseDuration(s.Grace))
		}
		for variable, value := range s.Environment {
			c.env = append(c.env, variable+"="+value)
		}
		c.probes = slices.DeleteFunc(s.Healthcheck.Test, func(word string) bool { return !strings.HasPrefix(word, "http://") })
		containers = append(containers, c)
	}
	return containers, services
}

// manifests are the objects of a kustomization. A field that Kubernetes does not know fails the test.
type manifests struct {
	deployments []appsv1.Deployment
	jobs        []batchv1.Job
	budgets     []policyv1.PodDisruptionBudget
	services    []corev1.Service
	configMaps  []corev1.ConfigMap
}

func add[T any](t *testing.T, objects *[]T, text []byte) {
	var object T
	require.NoError(t, yaml.UnmarshalStrict(text, &object))
	*objects = append(*objects, object)
}

// loadKubernetes takes the variables of the secret that the operator provides.
func loadKubernetes(t *testing.T, credentials []string) (containers []container) {
	var m manifests
	for _, text := range render[[]json.RawMessage](t, "kustomize", "kubernetes/example") {
		var meta metav1.TypeMeta
		require.NoError(t, json.Unmarshal(text, &meta))
		switch kind := meta.APIVersion + " " + meta.Kind; kind {
		case "apps/v1 Deployment":
			add(t, &m.deployments, text)
		case "batch/v1 Job":
			add(t, &m.jobs, text)
		case "policy/v1 PodDisruptionBudget":
			add(t, &m.budgets, text)
		case "v1 Service":
			add(t, &m.services, text)
		case "v1 ConfigMap":
			add(t, &m.configMaps, text)
		default:
			t.Fatalf("no type is known for %s", kind)
		}
	}
	for _, job := range m.jobs {
		containers = append(containers, m.container(t, job.Name, job.Spec.Template, credentials))
	}
	for _, d := range m.deployments {
		require.GreaterOrEqual(t, *d.Spec.Replicas, int32(2), d.Name)
		require.Equal(t, d.Name, m.selected(t, d.Spec.Selector.MatchLabels).Name)
		c := m.container(t, d.Name, d.Spec.Template, credentials)
		require.Len(t, c.probes, 3, d.Name)
		containers = append(containers, c)
	}
	require.Len(t, m.budgets, len(m.deployments))
	for _, budget := range m.budgets {
		require.Equal(t, budget.Name, m.selected(t, budget.Spec.Selector.MatchLabels).Name)
	}
	for _, s := range m.services {
		portOf(t, m.selected(t, s.Spec.Selector).Spec.Template.Spec.Containers[0], s.Spec.Ports[0].TargetPort.String())
	}
	return containers
}

// selected is the one Deployment whose pods a selector matches.
func (m manifests) selected(t *testing.T, selector labels.Set) appsv1.Deployment {
	matched := slices.DeleteFunc(slices.Clone(m.deployments), func(d appsv1.Deployment) bool {
		return !selector.AsSelector().Matches(labels.Set(d.Spec.Template.Labels))
	})
	require.Len(t, matched, 1, selector.String())
	return matched[0]
}

func (m manifests) container(t *testing.T, name string, pod corev1.PodTemplateSpec, credentials []string) container {
	spec := pod.Spec.Containers[0]
	require.True(t, *pod.Spec.SecurityContext.RunAsNonRoot, name)
	require.False(t, spec.Resources.Limits.Memory().IsZero(), name)
	for _, mount := range spec.VolumeMounts {
		require.True(t, slices.ContainsFunc(pod.Spec.Volumes, func(v corev1.Volume) bool { return v.Name == mount.Name }), mount.Name)
	}
	c := container{name: "kubernetes " + name, args: spec.Args, env: m.environment(t, pod, credentials), grace: 30 * time.Second}
	if seconds := pod.Spec.TerminationGracePeriodSeconds; seconds != nil {
		c.grace = time.Duration(*seconds) * time.Second
	}
	if spec.Lifecycle != nil {
		c.grace -= time.Duration(spec.Lifecycle.PreStop.Sleep.Seconds) * time.Second
	}
	for _, probe := range []*corev1.Probe{spec.StartupProbe, spec.LivenessProbe, spec.ReadinessProbe} {
		if probe != nil {
			c.probes = append(c.probes, "http://localhost:"+portOf(t, spec, probe.HTTPGet.Port.String())+probe.HTTPGet.Path)
		}
	}
	return c
}

func (m manifests) environment(t *testing.T, pod corev1.PodTemplateSpec, credentials []string) (env []string) {
	spec := pod.Spec.Containers[0]
	for _, source := range spec.EnvFrom {
		if source.SecretRef != nil {
			env = append(env, credentials...)
			continue
		}
		i := slices.IndexFunc(m.configMaps, func(c corev1.ConfigMap) bool { return c.Name == source.ConfigMapRef.Name })
		require.NotEqual(t, -1, i, source.ConfigMapRef.Name)
		for name, value := range m.configMaps[i].Data {
			env = append(env, name+"="+value)
		}
	}
	for _, variable := range spec.Env {
		switch from := variable.ValueFrom; {
		case from == nil:
		case from.FieldRef != nil:
			variable.Value = pod.Labels[strings.Split(from.FieldRef.FieldPath, "'")[1]]
		default:
			kind, name, _ := strings.Cut(from.ResourceFieldRef.Resource, ".")
			amount := map[string]corev1.ResourceList{"limits": spec.Resources.Limits, "requests": spec.Resources.Requests}[kind][corev1.ResourceName(name)]
			variable.Value = strconv.FormatInt(amount.Value(), 10)
		}
		require.NotEmpty(t, variable.Value, variable.Name)
		env = append(env, variable.Name+"="+variable.Value)
	}
	return env
}

func portOf(t *testing.T, spec corev1.Container, name string) string {
	i := slices.IndexFunc(spec.Ports, func(p corev1.ContainerPort) bool { return p.Name == name })
	require.NotEqual(t, -1, i, "%s has no port %s", spec.Name, name)
	return strconv.Itoa(int(spec.Ports[i].ContainerPort))
}
