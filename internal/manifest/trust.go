package manifest

import (
	"errors"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
)

// clockSkew is how far the signer's clock and the verifier's may differ.
const clockSkew = time.Minute

// Trust is the content of a trust.json: whose signatures count.
type Trust struct {
	SchemaVersion int  `json:"schemaVersion"`
	CIReleaseKey  Slot `json:"ciReleaseKey"`
	// RootCAPEM is the control plane's authority, for an agent that is given no other.
	RootCAPEM string `json:"rootCaPem,omitempty"`
}

// Slot holds a key through its rotations.
type Slot struct {
	Current *Key `json:"current"`
	// Previous counts until it is removed.
	Previous *Key `json:"previous,omitempty"`
	// Successor counts until RetireAt, by when it must have become Current.
	Successor *Key      `json:"successor,omitempty"`
	RetireAt  time.Time `json:"retireAt,omitzero"`
	// RejectBefore refuses whatever any key signed earlier.
	RejectBefore time.Time `json:"rejectBefore,omitzero"`
}

// NewTrust trusts one key.
func NewTrust(key Key) *Trust {
	return &Trust{SchemaVersion: SchemaVersion, CIReleaseKey: Slot{Current: &key}}
}

// ParseTrust reads a trust.json. The name serves messages.
func ParseTrust(name string, data []byte) (*Trust, error) {
	doc, err := readDocument(name, data)
	if err != nil {
		return nil, err
	}
	trust := new(Trust)
	if err := doc.decode(trust); err != nil {
		return nil, err
	}
	slot, at := trust.CIReleaseKey, doc.locator()
	var problems diag.List
	checkKey := func(role string, key *Key) {
		if key == nil {
			return
		}
		if _, err := key.verifier(); err != nil && !errors.Is(err, errUnknownAlgorithm) {
			problems.Add(at("ciReleaseKey", role, "public").Errorf("trust_invalid", "the %s key is unusable: %v", role, err).
				WithRemedy("copy the public key that `kedge fleet keygen` printed"))
		}
	}
	checkKey("current", slot.Current)
	checkKey("previous", slot.Previous)
	checkKey("successor", slot.Successor)
	if slot.Successor != nil && slot.RetireAt.IsZero() {
		problems.Add(at("ciReleaseKey", "successor").Errorf("trust_invalid", "the successor key has no retireAt").
			WithRemedy("set retireAt to the end of the overlap"))
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return trust, nil
}

// keys returns the keys that count at a moment.
func (t *Trust) keys(now time.Time) []Key {
	slot := t.CIReleaseKey
	if !now.Before(slot.RetireAt) {
		slot.Successor = nil
	}
	var keys []Key
	for _, key := range []*Key{slot.Current, slot.Previous, slot.Successor} {
		if key != nil {
			keys = append(keys, *key)
		}
	}
	return keys
}

func (t *Trust) checkRoots(at diag.Pos, now time.Time) error {
	if t == nil || len(t.keys(now)) == 0 {
		return at.Errorf(CodeNoTrustRoots, "no release key is trusted").WithRemedy("set ciReleaseKey.current in the trust file")
	}
	return nil
}

// signer returns the trusted key that made a signature.
func (t *Trust) signer(at diag.Pos, message, signature []byte, now time.Time) (Key, error) {
	tried := false
	for _, key := range t.keys(now) {
		verifies, err := key.verifier()
		tried = tried || !errors.Is(err, errUnknownAlgorithm)
		if err == nil && len(signature) == signatureSize && verifies(message, signature) {
			return key, nil
		}
	}
	switch {
	case !tried:
		return Key{}, at.Errorf(CodeUnsupportedAlgorithm, "no trusted key has a known algorithm").
			WithRemedy("trust an %s or %s key", Ed25519, P256)
	case len(signature) == 0:
		return Key{}, at.Errorf(CodeNotSigned, "the manifest has no signature").WithRemedy("sign it with `kedge fleet sign`")
	case len(signature) != signatureSize:
		return Key{}, at.Errorf(CodeBadSignature, "the signature has %d bytes", len(signature)).
			WithRemedy("it must be %d raw bytes, without base64, DER or a newline", signatureSize)
	}
	return Key{}, at.Errorf(CodeBadSignature, "no trusted key signed this content").
		WithRemedy("if it was changed on purpose, sign it again with a key in the trust file")
}

// checkDate refuses a signing time that is missing, revoked, too old for the window or in the future.
func (t *Trust) checkDate(at diag.Pos, signedAt time.Time, window time.Duration, now time.Time) error {
	const again = "sign it again with `kedge fleet sign`"
	switch cutoff := t.CIReleaseKey.RejectBefore; {
	case signedAt.IsZero():
		return at.Errorf(CodeNotSigned, "meta.signedAt is not set").WithRemedy(again)
	case signedAt.Before(cutoff):
		return at.Errorf(CodeRejectedBefore, "signed at %s, before the trust file's rejectBefore, %s", stamp(signedAt), stamp(cutoff)).WithRemedy(again)
	case now.Sub(signedAt) > window+clockSkew:
		return at.Errorf(CodeStale, "signed at %s, and fresh for only %s", stamp(signedAt), window).WithRemedy(again)
	case signedAt.Sub(now) > clockSkew:
		return at.Errorf(CodeFutureDated, "signed at %s, but it is only %s here", stamp(signedAt), stamp(now.Truncate(time.Second))).
			WithRemedy("set the clocks of this machine and of the signer")
	}
	return nil
}

// NoDowngrade refuses a manifest that was signed before the last one accepted.
func NoDowngrade(last, next time.Time) error {
	if next.Before(last) {
		return diag.Errorf(CodeDowngrade, "the manifest was signed at %s, and one of %s has been accepted already", stamp(next), stamp(last)).
			WithRemedy("to return to an old release, resolve it under a new ref and sign it again")
	}
	return nil
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }
