package enrolment

import (
	"maps"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/schemas"
)

// rollVersion names the shape of roll in checkpoints.
const rollVersion = 1

// roll is the fold of the enrolment chain.
type roll struct {
	Members map[string]member `json:"members"` // by keyOf
}

// member is one host or operator. It has at most one grant in force, and a
// host may also have one that waits for its token to be used.
type member struct {
	Role pki.Role `json:"role"`
	Name string   `json:"name"`

	Grant    string    `json:"grant,omitempty"`
	Key      string    `json:"key,omitempty"`
	NotAfter time.Time `json:"not_after,omitzero"`

	Invitation   string    `json:"invitation,omitempty"`
	InvitedUntil time.Time `json:"invited_until,omitzero"`

	RevokedFor string `json:"revoked_for,omitempty"`
}

func newRoll() *roll { return &roll{Members: map[string]member{}} }

func keyOf(role pki.Role, name string) string { return string(role) + "/" + name }

func (r *roll) get(role pki.Role, name string) member {
	m := r.Members[keyOf(role, name)]
	m.Role, m.Name = role, name
	return m
}

func (r *roll) put(m member) { r.Members[keyOf(m.Role, m.Name)] = m }

// Apply folds one event.
func (r *roll) Apply(event schemas.Event) error {
	switch event.Type {
	case schemas.EventHostsInvited:
		return apply(event, r.invited)
	case schemas.EventCertificateIssued:
		return apply(event, r.certified)
	case schemas.EventIdentityRevoked:
		return apply(event, r.revoked)
	}
	return nil
}

func apply[T any](event schemas.Event, fold func(T)) error {
	data, err := schemas.DataOf[T](event)
	if err == nil {
		fold(data)
	}
	return err
}

func (r *roll) invited(e schemas.HostsInvited) {
	for host, grant := range e.Grants {
		m := r.get(pki.Host, host)
		m.Invitation, m.InvitedUntil = grant, e.ExpiresAt
		r.put(m)
	}
}

func (r *roll) certified(e schemas.CertificateIssued) {
	m := r.get(pki.Role(e.Role), e.Name)
	m.Grant, m.Key, m.NotAfter = e.Grant, e.Key, e.NotAfter
	r.put(m)
}

func (r *roll) revoked(e schemas.IdentityRevoked) {
	r.put(member{Role: pki.Role(e.Role), Name: e.Name, RevokedFor: e.Reason})
}

func (r *roll) admits(id pki.Identity) bool {
	return id.Grant != "" && r.get(id.Role, id.Name).Grant == id.Grant
}

// mayEnrol judges a token, by its grant, for the key that is to be certified.
func (m member) mayEnrol(grant, key string, now time.Time) error {
	switch {
	case m.Invitation != grant:
		return errTokenUnknown
	case m.Grant == grant && m.Key != key:
		return errTokenUsed
	case !now.Before(m.InvitedUntil):
		return errTokenExpired
	}
	return nil
}

func (m member) describe(now time.Time) schemas.Identity {
	identity := schemas.Identity{Role: string(m.Role), Name: m.Name, Status: "expired", ExpiresAt: m.NotAfter}
	switch {
	case m.Grant != "" && now.Before(m.NotAfter):
		identity.Status = "enrolled"
	case m.Invitation != m.Grant && now.Before(m.InvitedUntil):
		identity.Status, identity.ExpiresAt = "invited", m.InvitedUntil
	case m.Grant == "" && m.Invitation == "":
		identity.Status, identity.Reason = "revoked", m.RevokedFor
	}
	return identity
}

func (r *roll) describe(now time.Time) []schemas.Identity {
	identities := make([]schemas.Identity, 0, len(r.Members))
	for _, key := range slices.Sorted(maps.Keys(r.Members)) {
		identities = append(identities, r.Members[key].describe(now))
	}
	return identities
}

func (r *roll) names(role pki.Role) (names []string) {
	for _, m := range r.Members {
		if m.Role == role {
			names = append(names, m.Name)
		}
	}
	return names
}
