package schemas

import (
	"crypto/sha256"
	"encoding/hex"
	"time"
)

// The routes that give out client certificates. Both answer with a Certificate.
const (
	// EnrolPath takes an Enrolment. It is the one route that needs no certificate.
	EnrolPath = "/v1/enroll"
	// AgentRenewPath takes no body, and certifies the caller's key anew.
	AgentRenewPath = "/v1/agent/renew"
)

// Enrolment trades a one-time token for a host's first certificate. Sent again
// with the same key it succeeds again, so a lost answer costs nothing.
type Enrolment struct {
	Hostname string `json:"hostname"`
	Token    string `json:"token"`
	CSRPEM   string `json:"csr_pem"`
}

// Certificate is a client certificate.
type Certificate struct {
	CertPEM string `json:"cert_pem"`
}

// GrantOf names the enrolment that a token allows, without revealing the
// token. The control plane stores only this.
func GrantOf(token string) string {
	digest := sha256.Sum256([]byte(token))
	return hex.EncodeToString(digest[:])
}

// The operators' routes for identities.
const (
	// TokensPath takes a TokenRequest and gives a Tokens.
	TokensPath = "/v1/operator/tokens"
	// RevocationsPath takes a Revocation.
	RevocationsPath = "/v1/operator/revocations"
	// IdentitiesPath gives an Identities.
	IdentitiesPath = "/v1/operator/identities"
)

// TokenRequest asks for one enrolment token for each host.
type TokenRequest struct {
	Hosts []string `json:"hosts"`
	// TTLSeconds is how long the tokens can be used: a day when zero.
	TTLSeconds int `json:"ttl_seconds,omitempty"`
}

// Tokens are secret, and are shown only once.
type Tokens struct {
	Tokens []Token `json:"tokens"`
}

// Token lets one host enrol once.
type Token struct {
	Hostname  string    `json:"hostname"`
	Token     string    `json:"token"`
	ExpiresAt time.Time `json:"expires_at"`
}

// Revocation ends every certificate and unused token of a host or an operator.
type Revocation struct {
	Role   string `json:"role"` // "host" or "operator"
	Name   string `json:"name"`
	Reason string `json:"reason,omitempty"`
}

// Identities lists who may talk to the API, or once could.
type Identities struct {
	Identities []Identity `json:"identities"`
}

// Identity is the standing of one host or operator.
type Identity struct {
	Role   string `json:"role"`
	Name   string `json:"name"`
	Status string `json:"status"` // invited, enrolled, expired or revoked
	// ExpiresAt is the end of the newest certificate, or of the token of a host that is invited.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	Reason    string    `json:"reason,omitempty"` // of a revocation
}

// The events of the enrolment chain.
const (
	EventHostsInvited      EventType = "enrolment.invited"   // HostsInvited
	EventCertificateIssued EventType = "enrolment.certified" // CertificateIssued
	EventIdentityRevoked   EventType = "enrolment.revoked"   // IdentityRevoked
)

// HostsInvited records tokens. Each replaces its host's unused one.
type HostsInvited struct {
	Grants    map[string]string `json:"grants"` // by host
	ExpiresAt time.Time         `json:"expires_at"`
	Actor     string            `json:"actor,omitempty"`
}

// CertificateIssued records an enrolment or a renewal. A new grant ends the
// certificates of the one before.
type CertificateIssued struct {
	Role     string    `json:"role"`
	Name     string    `json:"name"`
	Grant    string    `json:"grant"`
	Key      string    `json:"key"` // hex SHA-256 of the certified public key
	Serial   string    `json:"serial"`
	NotAfter time.Time `json:"not_after"`
	Actor    string    `json:"actor,omitempty"`
}

// IdentityRevoked records a Revocation.
type IdentityRevoked struct {
	Revocation
	Actor string `json:"actor,omitempty"`
}
