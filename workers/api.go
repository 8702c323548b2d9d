package workers

import (
	"cmp"
	"net"
	"net/http"
	"net/netip"

	"github.com/kedgeworks/kedge/internal/dualport"
	"github.com/kedgeworks/kedge/internal/freeport"
	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/internal/stack"
)

// authority is the certificate authority behind the API's own certificate and its clients'.
func (p *process) authority() (*pki.Authority, error) {
	return shared(p, func() (*pki.Authority, error) { return pki.LoadOrCreate(p.Settings.PKIDir) })
}

func (p *process) serveAPI() error {
	authority, err := p.authority()
	if err != nil {
		return err
	}
	address := cmp.Or(p.Settings.Bind, stack.DefaultAPIAddress)
	names := append([]string{"localhost", freeport.Loopback, "::1"}, p.Settings.TLSNames...)
	if host, _, _ := net.SplitHostPort(address); host != "" && host != freeport.Loopback && !net.ParseIP(host).IsUnspecified() {
		names = append(names, host)
	}
	config, err := authority.ServerTLS(names)
	if err != nil {
		return err
	}
	listener, err := freeport.Listen(address)
	if err != nil {
		return err
	}
	p.apiAddress = listener.Addr().String()
	p.serve(dualport.Listener(listener, config), http.HandlerFunc(p.routeAPI))
	return nil
}

func (p *process) routeAPI(w http.ResponseWriter, r *http.Request) {
	caller, _ := netip.ParseAddrPort(r.RemoteAddr)
	switch _, internal := p.internalRoutes.Handler(r); {
	case internal != "" && caller.Addr().IsLoopback():
		p.internalRoutes.ServeHTTP(w, r)
	case r.TLS == nil:
		http.Error(w, "This route needs HTTPS.", http.StatusForbidden)
	default:
		p.routes.ServeHTTP(w, r)
	}
}
