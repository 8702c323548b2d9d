package deploy_test

import (
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/tests/harness"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// certificates are the files of an authority, a server on loopback and a client.
type certificates struct {
	ca, serverCert, serverKey, clientCert, clientKey string
	server                                           *tls.Config
}

func newCertificates(t *testing.T) certificates {
	files, authority := harness.New(t), must(pki.LoadOrCreate(t.TempDir()))
	write := func(name string, cert []byte, key crypto.PrivateKey) (string, string) {
		return files.Write(name+".pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}))),
			files.Write(name+".key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))})))
	}
	c := certificates{ca: files.Write("ca.pem", string(authority.CertPEM())), server: must(authority.ServerTLS([]string{"127.0.0.1"}))}
	server, clientKey := must(c.server.GetCertificate(nil)), must(pki.NewKey())
	c.server.Certificates, c.server.ClientAuth = []tls.Certificate{*server}, tls.RequireAndVerifyClientCert
	c.serverCert, c.serverKey = write("server", server.Certificate[0], server.PrivateKey)
	c.clientCert, c.clientKey = write("client", must(authority.Issue(pki.Identity{Role: pki.Operator, Name: "ops"}, clientKey.Public(), time.Hour)).Raw, clientKey)
	return c
}

// natsAccount returns the configuration of a server that trusts one operator, and a user's credentials file.
func natsAccount() (config, creds string) {
	operator, user := must(nkeys.CreateOperator()), must(nkeys.CreateUser())
	system, account := must(nkeys.CreateAccount()), must(nkeys.CreateAccount())
	claims := jwt.NewAccountClaims(must(account.PublicKey()))
	claims.Limits.DiskStorage, claims.Limits.MemoryStorage, claims.Limits.Streams, claims.Limits.Consumer = -1, -1, -1, -1
	config = fmt.Sprintf("operator: %[1]q\nsystem_account: %[2]s\nresolver: MEMORY\nresolver_preload: {%[2]s: %[3]q, %[4]s: %[5]q}\n",
		must(jwt.NewOperatorClaims(must(operator.PublicKey())).Encode(operator)),
		must(system.PublicKey()), must(jwt.NewAccountClaims(must(system.PublicKey())).Encode(operator)),
		claims.Subject, must(claims.Encode(operator)))
	return config, string(must(jwt.FormatUserConfig(must(jwt.NewUserClaims(must(user.PublicKey())).Encode(account)), must(user.Seed()))))
}

// guardTemporal stands before Temporal as a hosted service's gateway does: it asks for mutual TLS and an API key.
func guardTemporal(t *testing.T, address, apiKey string, config *tls.Config) string {
	var plain http.Protocols
	plain.SetUnencryptedHTTP2(true)
	quiet := log.New(io.Discard, "", 0)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address})
	proxy.Transport, proxy.ErrorLog = &http.Transport{Protocols: &plain}, quiet
	proxy.ModifyResponse = func(response *http.Response) error { // gRPC's trailers-only answer does not survive a copy
		for _, name := range []string{"Grpc-Status", "Grpc-Message", "Grpc-Status-Details-Bin"} {
			if value := response.Header.Get(name); value != "" {
				if response.Trailer == nil {
					response.Trailer = http.Header{}
				}
				response.Trailer.Set(name, value)
			}
		}
		return nil
	}
	gateway := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer "+apiKey {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		proxy.ServeHTTP(w, r)
	}))
	gateway.EnableHTTP2, gateway.TLS, gateway.Config.ErrorLog = true, config, quiet
	gateway.StartTLS()
	t.Cleanup(gateway.Close)
	return gateway.Listener.Addr().String()
}

func TestTLSAndCredentials(t *testing.T) {
	t.Parallel()
	const secret = "rosebud"
	c, stranger := newCertificates(t), newCertificates(t)
	accounts, creds := natsAccount()
	_, strangersCreds := natsAccount()
	nats := harness.StartNATS(t, 1, harness.SyncedNATS, accounts+fmt.Sprintf("tls {cert_file: %q, key_file: %q, ca_file: %q, verify: true, timeout: 60}", c.serverCert, c.serverKey, c.ca))
	postgres := testkit.StartPostgres(t)
	postgres.RequireTLS(must(os.ReadFile(c.serverCert)), must(os.ReadFile(c.serverKey)), secret)
	postgresURL := strings.NewReplacer("kedge@", "kedge:"+secret+"@", "sslmode=disable", "sslmode=verify-full&sslrootcert="+c.ca).Replace(postgres.URL)

	k := harness.New(t)
	k = k.With(
		"NATS_URL=tls://"+nats[0].Address, "NATS_CREDS="+k.Write("user.creds", creds), "NATS_CA="+c.ca, "NATS_CERT="+c.clientCert, "NATS_KEY="+c.clientKey,
		"TEMPORAL_ADDRESS="+guardTemporal(t, harness.StartTemporal(t).Temporal, secret, c.server), "TEMPORAL_API_KEY="+secret,
		"TEMPORAL_TLS_SERVER_CA_CERT_PATH="+c.ca, "TEMPORAL_TLS_CLIENT_CERT_PATH="+c.clientCert, "TEMPORAL_TLS_CLIENT_KEY_PATH="+c.clientKey,
		"KEDGE_POSTGRES_URL="+postgresURL)
	k.OK("init")
	k.Role("worker")
	k.Role("bridge")
	k.Formula("", harness.Node{ID: "a", Run: "true"}).Start().Wait().Exits(0)
	db := must(pgx.Connect(t.Context(), postgresURL))
	defer func() { _ = db.Close(t.Context()) }()
	testkit.Eventually(t, "the run is projected", func() (ended bool) {
		require.NoError(t, db.QueryRow(t.Context(), "SELECT count(*) > 0 FROM kedge_events WHERE event_type = 'execution.succeeded'").Scan(&ended))
		return ended
	})

	refusals := []struct {
		check, cause string
		env          []string
	}{
		{"jetstream", "unknown authority", []string{"NATS_CA=" + stranger.ca}},
		{"jetstream", "cannot connect to NATS", []string{"NATS_CERT=", "NATS_KEY="}},
		{"jetstream", "(?i)authorization violation", []string{"NATS_CREDS=" + k.Write("stranger.creds", strangersCreds)}},
		{"jetstream", "no such file", []string{"NATS_CREDS=missing.creds"}},
		{"temporal", "unknown authority", []string{"TEMPORAL_TLS_SERVER_CA_CERT_PATH=" + stranger.ca}},
		{"temporal", "403", []string{"TEMPORAL_API_KEY=not-" + secret}},
		{"projection", "unknown authority", []string{"KEDGE_POSTGRES_URL=" + strings.Replace(postgresURL, c.ca, stranger.ca, 1)}},
		{"projection", "password authentication failed", []string{"KEDGE_POSTGRES_URL=" + strings.Replace(postgresURL, secret, "not-"+secret, 1)}},
	}
	doctors := make([]*harness.Process, len(refusals))
	for i, refusal := range refusals {
		doctors[i] = k.With(refusal.env...).Start("doctor", "--json")
	}
	for i, refusal := range refusals {
		result := doctors[i].Wait().Exits(1)
		found := harness.Decode[examination](result).of(refusal.check)
		require.Equal(t, "failed", found.Status, refusal.env)
		require.Regexp(t, refusal.cause, found.Detail)
		require.NotContains(t, result.Stdout+result.Stderr, secret)
	}
}
