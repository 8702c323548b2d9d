package peer

import (
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/require"
)

func newIdentity(t *testing.T) Identity {
	t.Helper()
	id, err := NewIdentity()
	require.NoError(t, err)
	return id
}

func TestVerify(t *testing.T) {
	east, west, stranger := newIdentity(t), newIdentity(t), newIdentity(t)
	trusted, now := map[string]string{"east": east.PublicKey()}, time.Now()
	must := func(token string, err error) string {
		require.NoError(t, err)
		return token
	}
	asEast := func(method jwt.SigningMethod, key any, expires *jwt.NumericDate) string {
		return must(jwt.NewWithClaims(method, jwt.RegisteredClaims{
			Issuer: Fingerprint(east.PublicKey()), Audience: jwt.ClaimStrings{audiencePrefix + Fingerprint(west.PublicKey())}, ExpiresAt: expires,
		}).SignedString(key))
	}
	soon := jwt.NewNumericDate(now.Add(time.Minute))

	name, err := west.Verify(must(east.Token(west.PublicKey(), now)), trusted, now)
	require.NoError(t, err)
	require.Equal(t, "east", name)

	for want, token := range map[string]string{
		"does not trust":         must(stranger.Token(west.PublicKey(), now)),
		"signature is invalid":   asEast(jwt.SigningMethodEdDSA, stranger.key, soon),
		"method none is invalid": asEast(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, soon),
		"HS256 is invalid":       asEast(jwt.SigningMethodHS256, []byte(east.PublicKey()), soon),
		"invalid audience":       must(east.Token(stranger.PublicKey(), now)),
		"expired":                must(east.Token(west.PublicKey(), now.Add(-2*time.Minute))),
		"used before issued":     must(east.Token(west.PublicKey(), now.Add(time.Minute))),
		"exp claim is required":  asEast(jwt.SigningMethodEdDSA, east.key, nil),
		"more than 5m":           asEast(jwt.SigningMethodEdDSA, east.key, jwt.NewNumericDate(now.Add(time.Hour))),
		"malformed":              "",
	} {
		_, err := west.Verify(token, trusted, now)
		require.ErrorContains(t, err, want)
	}
}

func TestParseAddress(t *testing.T) {
	for text, want := range map[string]string{"west.example:7443": "west.example:7443", "https://[::1]:7443/": "[::1]:7443"} {
		got, err := ParseAddress(text)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	for _, text := range []string{"", "west.example", ":7443", "http://west.example:80", "a:99999", "user@a:1", "a/b:1"} {
		_, err := ParseAddress(text)
		require.Error(t, err, text)
	}
}
