package enrolment

import (
	"net/http"

	"github.com/kedgeworks/kedge/internal/apijson"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/pki"
)

// Host admits only enrolled hosts. The handler finds the caller with pki.IdentityFrom.
func (r *Registry) Host(next http.Handler) http.Handler { return r.guard(pki.Host, next) }

// Operator admits only operators. The handler finds the caller with pki.IdentityFrom.
func (r *Registry) Operator(next http.Handler) http.Handler { return r.guard(pki.Operator, next) }

func (r *Registry) guard(role pki.Role, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		id, err := r.admit(request, role)
		if err != nil {
			statuses.Refuse(w, request, err)
			return
		}
		next.ServeHTTP(w, request.WithContext(pki.WithIdentity(request.Context(), id)))
	})
}

func (r *Registry) admit(request *http.Request, role pki.Role) (pki.Identity, error) {
	id, ok := pki.Peer(request)
	if !ok {
		return id, diag.Errorf("certificate_required", "this route needs a current client certificate, over TLS")
	}
	var admitted bool
	if err := r.read(request.Context(), func(state *roll) { admitted = state.admits(id) }); err != nil {
		return id, err
	}
	switch {
	case !admitted:
		return id, errRevoked
	case id.Role != role:
		return id, diag.Errorf(apijson.CodeForbidden, "this route is for %ss, not for %s %s", role, id.Role, id.Name)
	}
	return id, nil
}

var statuses = apijson.Statuses{
	"certificate_required": http.StatusUnauthorized,
	"certificate_revoked":  http.StatusUnauthorized,
	"token_unknown":        http.StatusUnauthorized,
	"token_expired":        http.StatusUnauthorized,
	"key_mismatch":         http.StatusUnauthorized,
	"token_used":           http.StatusConflict,
	"identity_unknown":     http.StatusNotFound,
	"invalid_name":         http.StatusBadRequest,
	"invalid_value":        http.StatusBadRequest,
}
