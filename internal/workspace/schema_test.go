package workspace

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/userfile"
)

func schemaPath(name string) string { return "../../schemas/json/" + name + ".schema.json" }

func TestSchemasNameTheKeysThatTheLoaderReads(t *testing.T) {
	for name, file := range map[string]reflect.Type{"servers": reflect.TypeFor[serversFile](), "dag": reflect.TypeFor[dagFile]()} {
		text, err := os.ReadFile(schemaPath(name))
		require.NoError(t, err)
		var schema any
		require.NoError(t, json.Unmarshal(text, &schema))
		read, described := map[string]bool{}, map[string]bool{}
		loaderKeys(file, read)
		schemaKeys(schema, described)
		require.Equal(t, read, described, name)
	}
}

func loaderKeys(of reflect.Type, into map[string]bool) {
	switch of.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Map:
		loaderKeys(of.Elem(), into)
	case reflect.Struct:
		for field := range of.Fields() {
			if key := field.Tag.Get("json"); key != "" {
				into[key] = true
			}
			if strings.HasSuffix(of.PkgPath(), "/workspace") {
				loaderKeys(field.Type, into)
			}
		}
	}
}

func schemaKeys(schema any, into map[string]bool) {
	switch schema := schema.(type) {
	case []any:
		for _, part := range schema {
			schemaKeys(part, into)
		}
	case map[string]any:
		properties, _ := schema["properties"].(map[string]any)
		for key := range properties {
			into[key] = true
		}
		for _, part := range schema {
			schemaKeys(part, into)
		}
	}
}

func TestSchemasAcceptTheExamplesAndRefuseSlips(t *testing.T) {
	for _, name := range []string{"servers", "dag"} {
		schema, err := jsonschema.NewCompiler().Compile(schemaPath(name))
		require.NoError(t, err)
		examples, err := filepath.Glob("../../examples/*/infra/*/" + name + ".yaml")
		require.NoError(t, err)
		for _, path := range append(examples, "scaffold/infra/dev/"+name+".yaml") {
			var document *userfile.Node
			require.NoError(t, userfile.Load(path, &document))
			require.NoError(t, schema.Validate(document.Value()), path)
			slip := document.Value().(map[string]any)
			slip["formula"] = nil
			require.Error(t, schema.Validate(slip), path)
		}
	}
}
