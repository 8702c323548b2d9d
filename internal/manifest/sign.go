package manifest

import (
	"crypto"
	"encoding/json"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
)

// Sign stamps a manifest with the time and a host index, and signs it. A ref
// replaces meta.ciCommit unless it is empty. Unknown keys are kept.
func Sign(name string, data []byte, key crypto.Signer, ref string, now time.Time) (*Signed, error) {
	public, err := PublicKey(key)
	if err != nil {
		return nil, err
	}
	doc, err := readDocument(name, data)
	if err != nil {
		return nil, err
	}
	fleet, err := doc.fleet()
	if err != nil {
		return nil, err
	}
	meta := &fleet.Meta
	if ref != "" {
		meta.CICommit = ref
	}
	if meta.CICommit == "" {
		return nil, doc.locator()("meta", "ciCommit").Errorf(CodeInvalid, "meta.ciCommit is not set, so the rollouts would have no name").
			WithRemedy("set it, or pass --ref")
	}
	// Milliseconds order manifests that are signed in quick succession.
	meta.SchemaVersion, meta.SignedAt, meta.SignatureAlgorithm = SchemaVersion, now.UTC().Truncate(time.Millisecond), public.Algorithm
	if meta.HostIndex, err = signIndex(fleet, key); err != nil {
		return nil, err
	}
	if doc, err = doc.withMeta(*meta); err != nil {
		return nil, err
	}
	signature, err := sign(key, doc.canonical)
	if err != nil {
		return nil, err
	}
	signed, err := doc.signed(signature)
	if err != nil {
		return nil, err
	}
	signed.Signer = public
	return signed, nil
}

// withMeta overlays the keys of meta on those that the document has.
func (d document) withMeta(meta Meta) (document, error) {
	var top map[string]json.RawMessage
	if err := json.Unmarshal(d.canonical, &top); err != nil {
		return document{}, err
	}
	ours, err := json.Marshal(meta)
	if err != nil {
		return document{}, err
	}
	var merged map[string]json.RawMessage
	for _, layer := range [][]byte{top["meta"], ours} {
		if layer == nil {
			continue
		}
		if err := json.Unmarshal(layer, &merged); err != nil {
			return document{}, diag.Pos{Path: d.name}.Errorf(CodeParse, "meta: %v", err)
		}
	}
	if top["meta"], err = json.Marshal(merged); err != nil {
		return document{}, err
	}
	text, err := json.Marshal(top)
	if err != nil {
		return document{}, err
	}
	return readDocument(d.name, text)
}
