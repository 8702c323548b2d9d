package workers

import (
	"context"
	"crypto/ed25519"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/enrolment"
	"github.com/kedgeworks/kedge/internal/fleetstore"
)

var enrolmentCapability = capability{api: serveEnrolment}

// registry says who may call the API. Its Host and Operator methods guard routes.
func (p *process) registry(ctx context.Context) (*enrolment.Registry, error) {
	return shared(p, func() (*enrolment.Registry, error) { return enrolment.Open(ctx, p.WAL) })
}

func serveEnrolment(ctx context.Context, p *process) error {
	registry, err := p.registry(ctx)
	if err != nil {
		return err
	}
	authority, err := p.authority()
	if err != nil {
		return err
	}
	store := p.fleet()
	enrolment.Routes{
		Registry: registry, Authority: authority, Lifetime: p.Settings.HostCertLifetime,
		DeclaredKey: func(ctx context.Context, host string) (ed25519.PublicKey, error) {
			latest, err := store.Manifest(ctx, fleetstore.Latest)
			if diag.HasCode(err, fleetstore.CodeUnknownManifest) {
				return nil, nil
			} else if err != nil {
				return nil, err
			}
			return latest.Fleet.Hosts[host].PublicKey()
		},
	}.Mount(p.routes)
	return nil
}
