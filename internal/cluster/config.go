package cluster

import (
	"slices"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/policy"
)

// Config is the whole content of a cluster, with no trace of the files that it
// came from. It is what a directory declares, and what a revision holds.
type Config struct {
	Name      string    `json:"name,omitempty"`
	Resources Resources `json:"resources"`
	// Texts holds each schema, query and policy.
	Texts map[Address]string `json:"texts"`
}

// Resources is a set of resources by address.
type Resources map[Address]Resource

// Resource is all that the ledger records of one resource.
type Resource struct {
	Digest string `json:"digest"`
	// AppliesTo, on a policy, is clusterScope or graph addresses, sorted.
	AppliesTo []Address `json:"applies_to,omitempty"`
	// Provider, on a graph, embeds its text.
	Provider Address `json:"embedding_provider,omitempty"`
	// Profile describes a provider.
	Profile *Profile `json:"embedding_profile,omitempty"`
	// ExternalBlobs, on a graph, is recorded and not acted on.
	ExternalBlobs []ExternalBase `json:"external_blob_policy,omitempty"`
}

// Profile says how to reach an embedding provider.
type Profile struct {
	Kind    string `json:"kind"`
	BaseURL string `json:"base_url,omitempty"`
	Model   string `json:"model,omitempty"`
	APIKey  string `json:"api_key,omitempty"` // always ${VARIABLE}, never the key
}

// KeyVariable names the environment variable that holds the provider's key.
func (p Profile) KeyVariable() string {
	if match := keyReference.FindStringSubmatch(p.APIKey); match != nil {
		return match[1]
	}
	return ""
}

// ExternalBase is one entry of a graph's external_blobs.allow.
type ExternalBase struct {
	Base  string `json:"base"`
	Scope string `json:"scope"`
}

// Addresses returns the addresses in order.
func (r Resources) Addresses() []Address { return sortedKeys(r) }

// Graphs returns the ids of the graphs in order.
func (r Resources) Graphs() (ids []string) {
	for _, address := range r.Addresses() {
		if address.Kind() == KindGraph {
			ids = append(ids, address.Name())
		}
	}
	return ids
}

// Digest identifies the set. File names, comments in cluster.yaml and the
// layout of queries do not affect it.
func (r Resources) Digest() string { return digestOf("cluster-config", r) }

func (r Resources) has(address Address) bool { _, ok := r[address]; return ok }

// graphDigests derives each graph's digest from its settings, schema and queries.
func (r Resources) graphDigests() map[Address]string {
	parts := map[string]Resources{}
	for address, resource := range r {
		graph := address.Graph()
		if graph == "" {
			continue
		}
		if address.Kind() == KindGraph {
			resource.Digest = ""
		}
		if parts[graph] == nil {
			parts[graph] = Resources{}
		}
		parts[graph][address] = resource
	}
	digests := map[Address]string{}
	for graph, own := range parts {
		digests[GraphAddress(graph)] = digestOf("graph", own)
	}
	return digests
}

// seal fills in the graphs' digests.
func (r Resources) seal() {
	for address, digest := range r.graphDigests() {
		graph := r[address]
		graph.Digest = digest
		r[address] = graph
	}
}

// Dependency says that From needs To.
type Dependency struct {
	From Address `json:"from"`
	To   Address `json:"to"`
}

// Dependencies lists what each resource needs.
func (r Resources) Dependencies() []Dependency {
	all := []Dependency{}
	for _, from := range r.Addresses() {
		var needs []Address
		switch resource := r[from]; from.Kind() {
		case KindSchema:
			needs = []Address{GraphAddress(from.Graph())}
		case KindQuery:
			needs = []Address{GraphAddress(from.Graph()), schemaAddress(from.Graph())}
		case KindPolicy:
			needs = resource.AppliesTo
		case KindGraph:
			needs = []Address{resource.Provider}
		}
		for _, to := range needs {
			if to != "" && to != clusterScope {
				all = append(all, Dependency{from, to})
			}
		}
	}
	return all
}

// Catalogue is a Config in the form that a server runs.
type Catalogue struct {
	Graphs map[string]*Graph
	Policy *policy.Policy // of the server; nil if none is bound
}

// Graph is one graph of a Catalogue.
type Graph struct {
	Schema   *schema.Schema
	Queries  []*query.Decl  // by name
	Policy   *policy.Policy // nil if none is bound
	Provider *Profile       // nil if none is bound
}

// Compile parses and checks every text. Validation, apply and boot all go
// through it, so what validates also boots.
func (c *Config) Compile() (*Catalogue, error) {
	problems := diag.From(c.Resources.check())
	if err := problems.Err(); err != nil {
		return nil, err
	}
	catalogue := &Catalogue{Graphs: map[string]*Graph{}}
	for _, id := range c.Resources.Graphs() {
		parsed, err := c.Schema(id)
		problems.Add(err)
		catalogue.Graphs[id] = &Graph{Schema: parsed, Provider: c.Resources[c.Resources[GraphAddress(id)].Provider].Profile}
	}
	for _, address := range c.Resources.Addresses() {
		switch address.Kind() {
		case KindQuery:
			problems.Add(catalogue.Graphs[address.Graph()].addQuery(address, c.Texts[address]))
		case KindPolicy:
			problems.Add(catalogue.addPolicy(address, c.Texts[address], c.Resources[address].AppliesTo))
		}
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return catalogue, nil
}

// Schema parses the schema of one graph.
func (c *Config) Schema(graph string) (*schema.Schema, error) {
	address := schemaAddress(graph)
	return schema.Parse(string(address), []byte(c.Texts[address]))
}

func (g *Graph) addQuery(address Address, text string) error {
	decls, err := query.Parse(string(address), []byte(text))
	if err != nil || g.Schema == nil {
		return err
	}
	if len(decls) != 1 || decls[0].Name != address.Name() {
		return at(address).Errorf("query_key_mismatch", "the stored text does not declare the query %q alone", address.Name()).WithRemedy(remedyApply)
	}
	g.Queries = append(g.Queries, decls[0])
	_, err = query.Check(g.Schema, decls[0])
	return err
}

func (c *Catalogue) addPolicy(address Address, text string, scopes []Address) error {
	compiled, err := policy.Parse(string(address), []byte(text), policyKind(scopes))
	for _, scope := range scopes {
		if scope == clusterScope {
			c.Policy = compiled
		} else {
			c.Graphs[scope.Name()].Policy = compiled
		}
	}
	return err
}

func policyKind(scopes []Address) policy.Kind {
	if slices.Contains(scopes, clusterScope) {
		return policy.Server
	}
	return policy.Graph
}

const remedyApply = "run `kedge cluster apply`"

func at(address Address) diag.Pos { return diag.Pos{Path: string(address)} }

// check finds what no apply would have recorded, such as an edit by hand.
func (r Resources) check() error {
	var problems diag.List
	report := func(address Address, code, format string, args ...any) {
		problems.Add(at(address).Errorf(code, format, args...).WithRemedy(remedyApply))
	}
	boundBy := map[Address]Address{}
	for _, address := range r.Addresses() {
		resource, graph := r[address], address.Graph()
		switch {
		case !validAddress.MatchString(string(address)) || !validDigest.MatchString(resource.Digest):
			report(address, CodeInvalidState, "the resource's address or digest is malformed")
		case graph != "" && (!r.has(GraphAddress(graph)) || !r.has(schemaAddress(graph))):
			report(address, "dangling_graph_reference", "graph %q or its schema is not recorded", graph)
		case resource.Provider != "" && r[resource.Provider].Profile == nil:
			report(address, "embedding_provider_missing", "%s is not recorded", resource.Provider)
		case address.Kind() == KindPolicy && len(resource.AppliesTo) == 0:
			report(address, "policy_bindings_missing", "the policy is recorded without applies_to")
		case len(resource.AppliesTo) > 1 && policyKind(resource.AppliesTo) == policy.Server:
			report(address, "policy_mixed_binding_kinds", "the policy is bound to both the cluster and a graph")
		}
		for _, scope := range resource.AppliesTo {
			if scope != clusterScope && (scope.Kind() != KindGraph || !r.has(scope)) {
				report(address, "dangling_graph_reference", "the policy is bound to %s, which is not a recorded graph", scope)
			} else if other, taken := boundBy[scope]; taken {
				report(address, "duplicate_policy_binding", "%s is also bound to %s", other, scope)
			}
			boundBy[scope] = address
		}
	}
	digests := r.graphDigests()
	for _, address := range sortedKeys(digests) {
		if len(problems) == 0 && r[address].Digest != digests[address] {
			report(address, "graph_digest_mismatch", "the graph's digest does not follow from its schema and queries")
		}
	}
	return problems.Err()
}
