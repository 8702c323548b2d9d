package manifest

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"

	"filippo.io/edwards25519"
)

// Algorithm is a way of signing.
type Algorithm string

// The algorithms.
const (
	Ed25519 Algorithm = "ed25519"
	P256    Algorithm = "ecdsa-p256"
)

// signatureSize is the length of a signature under either algorithm.
const signatureSize = 64

var errUnknownAlgorithm = errors.New("unknown algorithm")

// Key is a public release key.
type Key struct {
	Algorithm Algorithm `json:"algorithm"`
	// Public is base64: of 32 bytes for ed25519, of X then Y for P-256.
	Public string `json:"public"`
}

// GenerateKey makes a private release key.
func GenerateKey(algorithm Algorithm) (crypto.Signer, error) {
	switch algorithm {
	case Ed25519:
		_, key, err := ed25519.GenerateKey(rand.Reader)
		return key, err
	case P256:
		return ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	}
	return nil, fmt.Errorf("%w %q: use %s or %s", errUnknownAlgorithm, algorithm, Ed25519, P256)
}

// PublicKey returns the form of a private key that a trust file holds.
func PublicKey(private crypto.Signer) (Key, error) {
	switch key := private.(type) {
	case ed25519.PrivateKey:
		return Key{Ed25519, base64.StdEncoding.EncodeToString(key[ed25519.SeedSize:])}, nil
	case *ecdsa.PrivateKey:
		if point, err := key.PublicKey.Bytes(); err == nil && key.Curve == elliptic.P256() {
			return Key{P256, base64.StdEncoding.EncodeToString(point[1:])}, nil
		}
	}
	return Key{}, fmt.Errorf("a release key must be %s or %s", Ed25519, P256)
}

// sign takes a key that PublicKey has accepted.
func sign(private crypto.Signer, message []byte) ([]byte, error) {
	key, ok := private.(*ecdsa.PrivateKey)
	if !ok {
		return private.Sign(rand.Reader, message, crypto.Hash(0))
	}
	digest := sha256.Sum256(message)
	r, s, err := ecdsa.Sign(rand.Reader, key, digest[:])
	if err != nil {
		return nil, err
	}
	signature := make([]byte, signatureSize)
	r.FillBytes(signature[:32])
	s.FillBytes(signature[32:])
	return signature, nil
}

// verifier takes a signature of signatureSize bytes.
type verifier func(message, signature []byte) bool

func (k Key) verifier() (verifier, error) {
	if k.Algorithm != Ed25519 && k.Algorithm != P256 {
		return nil, errUnknownAlgorithm
	}
	raw, err := base64.StdEncoding.DecodeString(k.Public)
	if err != nil {
		return nil, errors.New("it is not padded base64")
	}
	if k.Algorithm == Ed25519 {
		return ed25519Verifier(raw)
	}
	return p256Verifier(raw)
}

func ed25519Verifier(key []byte) (verifier, error) {
	if weakPoint(key) {
		return nil, errors.New("it is not the 32 bytes of a sound ed25519 key")
	}
	return func(message, signature []byte) bool {
		return !weakPoint(signature[:32]) && ed25519.Verify(key, message, signature)
	}, nil
}

// weakPoint reports a point that is malformed or of small order. Anybody can
// sign for such a key, and a placeholder of zeros is one.
func weakPoint(encoded []byte) bool {
	point, err := new(edwards25519.Point).SetBytes(encoded)
	return err != nil || point.MultByCofactor(point).Equal(edwards25519.NewIdentityPoint()) == 1
}

func p256Verifier(xy []byte) (verifier, error) {
	key, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), append([]byte{4}, xy...))
	if err != nil {
		return nil, errors.New("it is not the 64 bytes, X then Y, of a point on P-256")
	}
	return func(message, signature []byte) bool {
		digest := sha256.Sum256(message)
		return ecdsa.Verify(key, digest[:], new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:]))
	}, nil
}
