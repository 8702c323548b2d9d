package manifest

import (
	"crypto/sha256"
	"encoding/hex"
	"sync"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
)

// Signed is a manifest with its signature. Treat it as read-only.
type Signed struct {
	Fleet     *Fleet
	Data      []byte // canonical: what the signature covers
	Signature []byte
	Digest    string // hex SHA-256 of Data
	Signer    Key    // zero after Open

	index func() *index
}

// Verify accepts a manifest that a trusted key signed and that is fresh for
// every channel. The name serves messages. Follow it with NoDowngrade.
func Verify(name string, data, signature []byte, trust *Trust, now time.Time) (*Signed, error) {
	signed, err := authenticate(name, data, signature, trust, now)
	if err != nil {
		return nil, err
	}
	fleet := signed.Fleet
	if err := trust.checkDate(diag.Pos{Path: name}, fleet.Meta.SignedAt, fleet.Freshness(), now); err != nil {
		return nil, err
	}
	return signed, nil
}

// VerifyHost returns what a manifest assigns to one host, if a trusted key
// signed it and it is fresh for that host's channel.
func VerifyHost(host string, data, signature []byte, trust *Trust, now time.Time) (Assignment, error) {
	signed, err := authenticate("manifest", data, signature, trust, now)
	if err != nil {
		return Assignment{}, err
	}
	assignment, ok := signed.Fleet.Assignment(host)
	if !ok {
		return Assignment{}, notAssigned(host)
	}
	if err := trust.checkFresh(assignment, now); err != nil {
		return Assignment{}, err
	}
	return assignment, nil
}

// checkFresh refuses an assignment that is too old, or too new, to act on.
func (t *Trust) checkFresh(a Assignment, now time.Time) error {
	return t.checkDate(diag.Pos{Path: "manifest"}, a.SignedAt, time.Duration(a.FreshnessWindow)*time.Minute, now)
}

func notAssigned(host string) error {
	return diag.Errorf(CodeNotAssigned, "the manifest assigns nothing to host %q", host).
		WithRemedy("give the host a release, and a place in one of its channel's waves")
}

func authenticate(name string, data, signature []byte, trust *Trust, now time.Time) (*Signed, error) {
	at := diag.Pos{Path: name}
	if err := trust.checkRoots(at, now); err != nil {
		return nil, err
	}
	doc, err := readDocument(name, data)
	if err != nil {
		return nil, err
	}
	signer, err := trust.signer(at, doc.canonical, signature, now)
	if err != nil {
		return nil, err
	}
	signed, err := doc.signed(signature)
	if err != nil {
		return nil, err
	}
	signed.Signer = signer
	return signed, nil
}

// Open reads back a manifest that was verified before it was stored. It does
// not check the signature.
func Open(name string, data, signature []byte) (*Signed, error) {
	doc, err := readDocument(name, data)
	if err != nil {
		return nil, err
	}
	return doc.signed(signature)
}

func (d document) signed(signature []byte) (*Signed, error) {
	fleet, err := d.fleet()
	if err != nil {
		return nil, err
	}
	digest := sha256.Sum256(d.canonical)
	return &Signed{
		Fleet: fleet, Data: d.canonical, Signature: signature, Digest: hex.EncodeToString(digest[:]),
		index: sync.OnceValue(func() *index { return newIndex(fleet) }),
	}, nil
}

// Freshness is the shortest freshness window of any channel.
func (f *Fleet) Freshness() time.Duration {
	shortest := seconds(maxSeconds)
	for _, name := range f.ChannelNames() {
		shortest = min(shortest, f.Channels[name].Freshness())
	}
	return shortest
}
