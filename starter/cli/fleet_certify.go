package cli

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/enrolment"
	"github.com/kedgeworks/kedge/internal/pki"
)

func init() {
	register(command{
		name: "fleet certify", args: "OPERATOR", summary: "issue the client certificate with which an operator calls /v1/operator/*", connects: true,
		about:   "It writes operator.pem, operator.key and ca.pem, and ends that operator's earlier certificate.\nRun it where the API's certificate authority is.",
		example: "kedge fleet certify ops --out ops",
		flags: []urfave.Flag{
			outFlag(".", "write the files into `DIR`"),
			timeFlag("ttl", enrolment.OperatorLifetime.String(), "let the certificate expire after `TIME`"),
		},
		borrows: []string{"pki-dir"},
		run:     runFleetCertify,
	})
}

func runFleetCertify(in *invocation) error {
	registry, err := in.openRegistry()
	if err != nil {
		return err
	}
	dir := in.settings.PKIDir
	if _, err := os.Stat(filepath.Join(dir, pki.CertFile)); err != nil {
		return diag.Pos{Path: dir}.Errorf("no_authority", "no certificate authority is here").
			WithRemedy("start `kedge api` or `kedge dev` once, and give the same --pki-dir")
	}
	authority, err := pki.LoadOrCreate(dir)
	if err != nil {
		return err
	}
	out := in.flags.String("out")
	certFile, keyFile, caFile := filepath.Join(out, "operator.pem"), filepath.Join(out, "operator.key"), filepath.Join(out, pki.CertFile)
	key, err := pki.LoadOrCreateKey(keyFile)
	if err != nil {
		return unwritable(keyFile, err)
	}
	cert, err := registry.CertifyOperator(in.ctx, authority, in.args[0], key.Public(), in.duration("ttl"), actor())
	if err != nil {
		return err
	}
	if err := errors.Join(writeBytes(certFile, pki.EncodeCert(cert)), writeBytes(caFile, authority.CertPEM())); err != nil {
		return err
	}
	in.report(struct {
		CertFile  string    `json:"cert_file"`
		KeyFile   string    `json:"key_file"`
		CAFile    string    `json:"ca_file"`
		ExpiresAt time.Time `json:"expires_at"`
	}{certFile, keyFile, caFile, cert.NotAfter}, func() {
		in.say("certified %s until %s; give curl --cert %s --key %s --cacert %s", in.args[0], cert.NotAfter.Format(time.RFC3339), certFile, keyFile, caFile)
	})
	return nil
}
