// Package peer is how one cluster speaks to another: its key, the short-lived
// tokens that it signs, and the HTTPS client.
//
// A cluster's identity is its Ed25519 key. A token's issuer and audience are
// the fingerprints of two keys, so what each side calls the other is its own
// business.
package peer

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

const (
	tokenLifetime    = time.Minute
	maxTokenLifetime = 5 * time.Minute
	clockSkew        = 30 * time.Second
	audiencePrefix   = "kedge-federation:"
)

// Identity is a cluster's signing key.
type Identity struct{ key ed25519.PrivateKey }

// NewIdentity makes a key.
func NewIdentity() (Identity, error) {
	_, key, err := ed25519.GenerateKey(nil)
	return Identity{key}, err
}

// PublicKey is the key as a card carries it.
func (id Identity) PublicKey() string {
	return base64.StdEncoding.EncodeToString(id.key[ed25519.SeedSize:])
}

// Fingerprint is the name of a public key.
func Fingerprint(publicKey string) string {
	sum := sha256.Sum256([]byte(publicKey))
	return hex.EncodeToString(sum[:16])
}

func parsePublicKey(text string) (ed25519.PublicKey, error) {
	key, err := base64.StdEncoding.DecodeString(text)
	if err != nil || len(key) != ed25519.PublicKeySize || base64.StdEncoding.EncodeToString(key) != text {
		return nil, errors.New("the public key is not the base64 of an Ed25519 key")
	}
	return key, nil
}

// Token signs a token that only the holder of the audience's key accepts.
func (id Identity) Token(audienceKey string, now time.Time) (string, error) {
	return jwt.NewWithClaims(jwt.SigningMethodEdDSA, jwt.RegisteredClaims{
		Issuer:    Fingerprint(id.PublicKey()),
		Audience:  jwt.ClaimStrings{audiencePrefix + Fingerprint(audienceKey)},
		IssuedAt:  jwt.NewNumericDate(now),
		ExpiresAt: jwt.NewNumericDate(now.Add(tokenLifetime)),
	}).SignedString(id.key)
}

// Verify returns the name of the peer that signed a token for this cluster.
// trusted holds the public key of each peer, by name.
func (id Identity) Verify(token string, trusted map[string]string, now time.Time) (string, error) {
	var name string
	var claims jwt.RegisteredClaims
	findKey := func(*jwt.Token) (any, error) {
		for peer, key := range trusted {
			if Fingerprint(key) == claims.Issuer {
				name = peer
				return parsePublicKey(key)
			}
		}
		return nil, ErrUntrusted
	}
	_, err := jwt.ParseWithClaims(token, &claims, findKey,
		jwt.WithValidMethods([]string{jwt.SigningMethodEdDSA.Alg()}),
		jwt.WithAudience(audiencePrefix+Fingerprint(id.PublicKey())),
		jwt.WithExpirationRequired(), jwt.WithIssuedAt(), jwt.WithLeeway(clockSkew),
		jwt.WithTimeFunc(func() time.Time { return now }))
	switch {
	case errors.Is(err, ErrUntrusted):
		return "", ErrUntrusted
	case err != nil:
		return "", err
	case claims.ExpiresAt.Sub(now) > maxTokenLifetime:
		return "", fmt.Errorf("the token is valid for more than %s", maxTokenLifetime)
	}
	return name, nil
}

// ErrUntrusted is the answer to a caller that may hand off nothing.
var ErrUntrusted = errors.New("it does not trust this cluster: run `kedge peer add --allow-submitter` there with this cluster's card")
