package cluster

import (
	"cmp"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
)

var (
	providerKinds = []string{"openai-compatible", "openai", "gemini", "mock"}
	keyReference  = regexp.MustCompile(`^\$\{([A-Za-z_][A-Za-z0-9_]*)\}$`)
)

func (l *loader) addProvider(name word, entry providerEntry) {
	const invalid = "invalid_embedding_provider"
	l.checkID(name)
	kind := cmp.Or(entry.Kind, entry.Provider, word{name.Pos, providerKinds[0]})
	profile := Profile{Kind: kind.text, BaseURL: entry.BaseURL.text, Model: entry.Model, APIKey: entry.APIKey.text}
	switch {
	case entry.Kind.text != "" && entry.Provider.text != "":
		l.problems.Add(entry.Provider.Errorf(invalid, "`provider` is another spelling of `kind`").WithRemedy("keep one of them"))
	case !slices.Contains(providerKinds, kind.text):
		l.problems.Add(kind.Errorf(invalid, "there is no provider kind %q", kind.text).WithRemedy("%s", diag.Suggest(kind.text, providerKinds)))
	}
	if base, err := url.Parse(profile.BaseURL); profile.BaseURL != "" &&
		(err != nil || base.Host == "" || base.User != nil || base.Scheme != "http" && base.Scheme != "https") {
		l.problems.Add(entry.BaseURL.Errorf(invalid, "base_url is not an http or https URL without credentials").
			WithRemedy("write one such as https://embeddings.example.com/v1"))
	}
	const keyRemedy = "write `api_key: ${VARIABLE}`, and set the variable where the server runs"
	switch {
	case profile.APIKey == "" && profile.Kind != "mock":
		l.problems.Add(name.Errorf("embedding_api_key_required", "provider %q has no api_key", name.text).WithRemedy(keyRemedy))
	case profile.APIKey != "" && profile.KeyVariable() == "":
		l.problems.Add(entry.APIKey.Errorf("embedding_api_key_inline", "a key written here would be copied into the ledger").WithRemedy(keyRemedy))
	}
	if profile.Kind == providerKinds[0] && profile.BaseURL == "" {
		l.problems.Add(name.Warnf("embedding_base_url_missing", "provider %q has no base_url, so it can embed nothing", name.text).
			WithRemedy("give it one, or a `kind` that has a default: openai or gemini"))
	}
	l.Config.Resources[providerAddress(name.text)] = Resource{Digest: digestOf("embedding-provider", profile), Profile: &profile}
}

func (l *loader) providerOf(written word, m *manifest) Address {
	if written.text == "" {
		return ""
	}
	name, known := strings.TrimPrefix(written.text, providerPrefix), m.Providers.Embedding.names()
	if strings.Contains(name, ".") {
		l.problems.Add(written.Errorf("wrong_kind_reference", "%q is not an embedding provider", written.text).WithRemedy("name an entry of providers.embedding"))
	} else if !slices.Contains(known, name) {
		l.problems.Add(written.Errorf("dangling_embedding_provider_reference", "no embedding provider is named %q", name).
			WithRemedy("%s", diag.Suggest(name, known)))
	}
	return providerAddress(name)
}

func (l *loader) externalBases(entries []externalEntry) (bases []ExternalBase) {
	for _, entry := range entries {
		base := strings.TrimSuffix(entry.Base, "/") + "/"
		overlaps := func(other ExternalBase) bool {
			return strings.HasPrefix(base, other.Base) || strings.HasPrefix(other.Base, base)
		}
		switch parsed, err := url.Parse(entry.Base); {
		case err != nil || parsed.Scheme == "" || parsed.User != nil:
			l.problems.Add(entry.Pos.Errorf("invalid_external_blob_base", "base is not a URL without credentials").WithRemedy("write one such as s3://bucket/prefix"))
		case entry.Scope != "server_safe" && entry.Scope != "embedded_only":
			l.problems.Add(entry.Pos.Errorf("invalid_external_blob_policy", "there is no scope %q", entry.Scope).WithRemedy("use server_safe or embedded_only"))
		case slices.ContainsFunc(bases, overlaps):
			l.problems.Add(entry.Pos.Errorf("invalid_external_blob_policy", "%s overlaps an earlier base", entry.Base).WithRemedy("keep one of them"))
		default:
			bases = append(bases, ExternalBase{base, entry.Scope})
		}
	}
	if len(bases) > 0 {
		l.problems.Add(entries[0].Pos.Warnf("external_blobs_unused", "external_blobs is recorded, and Kedge never fetches an external blob"))
	}
	slices.SortFunc(bases, func(a, b ExternalBase) int { return cmp.Compare(a.Base, b.Base) })
	return bases
}
