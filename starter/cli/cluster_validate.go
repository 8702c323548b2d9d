package cli

import (
	"path/filepath"

	"github.com/kedgeworks/kedge/internal/cluster"
)

func init() {
	register(command{
		name: "cluster validate", args: "[DIR]", summary: "check a cluster directory, and report every problem", flags: clusterFlags(),
		about:   "It runs the checks that a server runs at boot, and touches no storage.",
		example: "kedge cluster validate --config catalogue",
		run:     runClusterValidate,
	})
}

type declaredResource struct {
	Address cluster.Address `json:"address"`
	Kind    cluster.Kind    `json:"kind"`
	Digest  string          `json:"digest"`
	Path    string          `json:"path,omitempty"`
}

func runClusterValidate(in *invocation) error {
	directory, err := in.readCluster()
	if err != nil {
		return err
	}
	declared := directory.Config.Resources
	resources, digests, counts := []declaredResource{}, map[cluster.Address]string{}, map[cluster.Kind]int{}
	for _, address := range declared.Addresses() {
		resources = append(resources, declaredResource{address, address.Kind(), declared[address].Digest, directory.Paths[address]})
		digests[address] = declared[address].Digest
		counts[address.Kind()]++
	}
	file := filepath.Join(in.configDir(), cluster.FileName)
	in.report(struct {
		File         string                     `json:"config_file"`
		Digest       string                     `json:"config_digest"`
		Digests      map[cluster.Address]string `json:"resource_digests"`
		Resources    []declaredResource         `json:"resources"`
		Dependencies []cluster.Dependency       `json:"dependencies"`
	}{file, declared.Digest(), digests, resources, declared.Dependencies()}, func() {
		in.say("%s is valid: %s, %s, %s", file, countOf(counts[cluster.KindGraph], "graph", "graphs"),
			countOf(counts[cluster.KindQuery], "query", "queries"), countOf(counts[cluster.KindPolicy], "policy", "policies"))
	})
	return nil
}
