// Command render loads a Compose file as Docker does, or builds a kustomization
// as kubectl does, and prints the result as JSON. It is a module of its own so
// that Kedge does not depend on those loaders.
package main

import (
	"context"
	"encoding/json"
	"log"
	"os"

	"github.com/compose-spec/compose-go/v2/cli"
	"sigs.k8s.io/kustomize/api/krusty"
	"sigs.k8s.io/kustomize/kyaml/filesys"
)

func main() {
	loaders := map[string]func(string) ([]byte, error){"compose": compose, "kustomize": kustomize}
	if len(os.Args) != 3 || loaders[os.Args[1]] == nil {
		log.Fatal("usage: render compose FILE | render kustomize DIR")
	}
	rendered, err := loaders[os.Args[1]](os.Args[2])
	if err == nil {
		_, err = os.Stdout.Write(rendered)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func compose(file string) ([]byte, error) {
	options, err := cli.NewProjectOptions([]string{file}, cli.WithOsEnv, cli.WithProfiles([]string{"*"}))
	if err != nil {
		return nil, err
	}
	project, err := options.LoadProject(context.Background())
	if err != nil {
		return nil, err
	}
	return project.MarshalJSON()
}

func kustomize(dir string) ([]byte, error) {
	objects, err := krusty.MakeKustomizer(krusty.MakeDefaultOptions()).Run(filesys.MakeFsOnDisk(), dir)
	if err != nil {
		return nil, err
	}
	return json.Marshal(objects.Resources())
}
