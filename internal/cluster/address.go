package cluster

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// Address names a resource: graph.G, schema.G, query.G.NAME, policy.NAME or
// provider.embedding.NAME.
type Address string

// Kind is the first part of an Address.
type Kind string

// The kinds of resource that are told apart. The rest are providers.
const (
	KindGraph  Kind = "graph"
	KindSchema Kind = "schema"
	KindQuery  Kind = "query"
	KindPolicy Kind = "policy"
)

// clusterScope is the applies_to entry that binds a policy to the server.
const clusterScope Address = "cluster"

const providerPrefix = "provider.embedding."

// GraphAddress names a graph.
func GraphAddress(graph string) Address { return Address("graph." + graph) }

// schemaAddress names a graph's schema.
func schemaAddress(graph string) Address { return Address("schema." + graph) }

func queryAddress(graph, name string) Address { return Address("query." + graph + "." + name) }
func policyAddress(name string) Address       { return Address("policy." + name) }
func providerAddress(name string) Address     { return Address(providerPrefix + name) }

// Kind returns the kind of resource.
func (a Address) Kind() Kind {
	kind, _, _ := strings.Cut(string(a), ".")
	return Kind(kind)
}

// Name returns the last part of the address.
func (a Address) Name() string { return string(a[strings.LastIndex(string(a), ".")+1:]) }

// Graph returns the graph that the resource is or belongs to, if any.
func (a Address) Graph() string {
	parts := strings.Split(string(a), ".")
	if kind := a.Kind(); len(parts) > 1 && (kind == KindGraph || kind == KindSchema || kind == KindQuery) {
		return parts[1]
	}
	return ""
}

// HasBlob reports whether the resource's text is published in the catalogue.
func (a Address) HasBlob() bool {
	kind := a.Kind()
	return kind == KindSchema || kind == KindQuery || kind == KindPolicy
}

const idPattern = `[A-Za-z_][A-Za-z0-9_-]{0,127}`

var (
	validID      = regexp.MustCompile(`^` + idPattern + `$`)
	validAddress = regexp.MustCompile(`^(graph|schema|policy|provider\.embedding|query\.` + idPattern + `)\.` + idPattern + `$`)
	validDigest  = regexp.MustCompile(`^[0-9a-f]{64}$`)
)

// IsID reports whether text can name a graph, query, policy or provider.
func IsID(text string) bool { return validID.MatchString(text) }

// Digest is the hex SHA-256 of data.
func Digest(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

// digestOf hashes a value of this package, with a label that keeps kinds apart.
func digestOf[T any](label string, value T) string {
	encoded, err := json.Marshal(value)
	if err != nil {
		panic(err) // plain structs, maps and strings always encode
	}
	return Digest(append([]byte(label+"\x00"), encoded...))
}

func sortedKeys[K ~string, V any](m map[K]V) []K { return slices.Sorted(maps.Keys(m)) }
