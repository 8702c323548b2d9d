package peer

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/kedgeworks/kedge/schemas"
)

// CheckCard checks a card that an operator was given.
func CheckCard(card schemas.PeerCard) error {
	if card.Version != schemas.PeerCardVersion {
		return fmt.Errorf("the card has version %d, and this Kedge reads version %d", card.Version, schemas.PeerCardVersion)
	}
	if _, err := parsePublicKey(card.PublicKey); err != nil {
		return err
	}
	if _, err := roots(card); err != nil {
		return err
	}
	if card.Address == "" {
		return nil
	}
	_, err := ParseAddress(card.Address)
	return err
}

// ParseAddress reads host:port, with or without https:// before it.
func ParseAddress(text string) (string, error) {
	address := strings.TrimSuffix(strings.TrimPrefix(text, "https://"), "/")
	host, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if parsed, badURL := url.Parse("https://" + address); err != nil || badURL != nil || host == "" || parsed.Host != address {
		return "", fmt.Errorf("address %q is not the host:port of a TLS listener", text)
	}
	return address, nil
}

// roots is nil, which means the system's, for a card without an authority.
func roots(card schemas.PeerCard) (*x509.CertPool, error) {
	if card.CA == "" {
		return nil, nil
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM([]byte(card.CA)) {
		return nil, errors.New("the card's ca holds no PEM certificate")
	}
	return pool, nil
}
