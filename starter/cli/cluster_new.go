package cli

import (
	"fmt"
	"path/filepath"

	"github.com/kedgeworks/kedge/internal/reconcile"
)

func init() {
	register(command{
		name: "cluster new", args: "[DIR]", summary: "write a small cluster directory to start from", flags: clusterFlags(),
		about:   "It writes nothing if one of the files exists.",
		example: "kedge cluster new my-cluster",
		run:     runClusterNew,
	})
}

func runClusterNew(in *invocation) error {
	dir := in.configDir()
	files, err := reconcile.Scaffold(dir)
	if err != nil {
		return err
	}
	in.reportFiles(files, fmt.Sprintf("  kedge cluster apply --config %[1]s\n  kedge cluster load --config %[1]s %[2]s\n"+
		"  kedge cluster query --config %[1]s services\n  kedge serve --cluster %[1]s --unauthenticated", dir, filepath.Join(dir, "seed.jsonl")))
	return nil
}
