package pki

import (
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"net"
	"sync"
	"time"
)

const serverLifetime = 30 * 24 * time.Hour

// ServerTLS returns the configuration of a listener that is reached by the
// given DNS names or IP addresses. Its certificate lives in memory and renews
// itself. A client certificate is optional, and verified if given.
func (a *Authority) ServerTLS(names []string) (*tls.Config, error) {
	if len(names) == 0 {
		return nil, errors.New("a server certificate needs at least one DNS name or IP address")
	}
	server := &serverCert{authority: a, names: names}
	if _, err := server.get(nil); err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion:     tls.VersionTLS13,
		GetCertificate: server.get,
		ClientAuth:     tls.VerifyClientCertIfGiven,
		ClientCAs:      a.Pool(),
		NextProtos:     []string{"h2", "http/1.1"},
	}, nil
}

type serverCert struct {
	authority *Authority
	names     []string

	mu      sync.Mutex
	current *tls.Certificate
}

func (s *serverCert) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.current != nil && s.authority.now().Before(RenewAt(s.current.Leaf)) {
		return s.current, nil
	}
	key, err := NewKey()
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "Kedge API"},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	for _, name := range s.names {
		if ip := net.ParseIP(name); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, name)
		}
	}
	leaf, err := s.authority.sign(template, key.Public(), serverLifetime)
	if err != nil {
		return nil, err
	}
	s.current = &tls.Certificate{Certificate: [][]byte{leaf.Raw}, PrivateKey: key, Leaf: leaf}
	return s.current, nil
}
