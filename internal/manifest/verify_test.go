package manifest

import (
	"bytes"
	"crypto"
	"crypto/elliptic"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/testkit"
)

var noon = time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC)

const sample = `{"schemaVersion": 1, "note": "<kept> & signed",
 "hosts": {"api-1": {"channel": "live", "closureHash": "r1", "tags": ["first"]},
           "api-2": {"channel": "live", "closureHash": "r2"},
           "lab-1": {"channel": "lab", "closureHash": "r3"}},
 "channels": {"live": {"rolloutPolicy": "slow", "freshnessWindow": 60},
              "lab": {"rolloutPolicy": "slow", "freshnessWindow": 600}},
 "rolloutPolicies": {"slow": {"onHealthFailure": "halt"}},
 "waves": {"live": [{"hosts": ["api-1", "lab-1"], "soakMinutes": 2}, {"hosts": ["api-1", "api-2"], "soakSeconds": 5}]},
 "meta": {"ciCommit": "c0ffee", "builder": "ci"}}`

func newKey(t testing.TB, algorithm Algorithm) (crypto.Signer, Key) {
	t.Helper()
	private, err := GenerateKey(algorithm)
	require.NoError(t, err)
	public, err := PublicKey(private)
	require.NoError(t, err)
	return private, public
}

func mustSign(t require.TestingT, text string, key crypto.Signer) *Signed {
	signed, err := Sign("fleet.json", []byte(text), key, "", noon)
	require.NoError(t, err)
	return signed
}

func code(err error) string {
	if err == nil {
		return ""
	}
	return diag.From(err)[0].Code
}

func TestSignatureCoversMeaningNotLayout(t *testing.T) {
	for _, algorithm := range []Algorithm{Ed25519, P256} {
		private, public := newKey(t, algorithm)
		signed := mustSign(t, sample, private)
		require.Contains(t, string(signed.Data), `"note":"<kept> & signed"`)
		require.Contains(t, string(signed.Data), `"builder":"ci"`)

		var pretty bytes.Buffer
		require.NoError(t, json.Indent(&pretty, signed.Data, "", "\t"))
		utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(pretty.String())
		require.NoError(t, err)
		edit := func(from, to string) string { return strings.Replace(string(signed.Data), from, to, 1) }
		for _, c := range []struct{ name, text, want string }{
			{"indented", pretty.String(), ""},
			{"BOM and CRLF", "\ufeff" + strings.ReplaceAll(pretty.String(), "\n", "\r\n"), ""},
			{"UTF-16", utf16, ""},
			{"respelled", edit(`<kept>`, `\u003ckept>`), ""},
			{"another release", edit(`"r1"`, `"r9"`), CodeBadSignature},
			{"an unknown key changed", edit("kept", "lost"), CodeBadSignature},
			{"a list reordered", edit(`["api-1","api-2"]`, `["api-2","api-1"]`), CodeBadSignature},
			{"a key repeated", edit(`"closureHash":"r1"`, `"closureHash":"r9","closureHash":"r1"`), CodeParse},
			{"text appended", string(signed.Data) + "{}", CodeParse},
			{"cut short", string(signed.Data[:50]), CodeParse},
			{"empty", "", CodeParse},
		} {
			got, err := Verify("f", []byte(c.text), signed.Signature, NewTrust(public), noon)
			require.Equal(t, c.want, code(err), "%s, %s: %v", algorithm, c.name, err)
			if err == nil {
				require.Equal(t, signed.Digest, got.Digest)
			}
		}
	}
}

func TestTheCanonicalForm(t *testing.T) {
	for text, want := range map[string]string{
		`{"\ufb33": 1.0, "\ud83d\ude00": 1e3, "a": "\u00e9<"}`: "{\"a\":\"é<\",\"\U0001F600\":1000,\"\ufb33\":1}", // keys go by UTF-16
		`[-0, 1E21, 1e20, 1e-7, 0.000001, 9007199254740993]`:   `[0,1e+21,100000000000000000000,1e-7,0.000001,9007199254740992]`,
		`[1.7976931348623157E308]`:                             `[1.7976931348623157e+308]`,
		`"\/\u000A\u001F\u007f\u2028"`:                         "\"/\\n\\u001f\u007f\u2028\"",
	} {
		got, err := canonicalize([]byte(text))
		require.NoError(t, err)
		require.Equal(t, want, string(got))
	}
	for _, text := range []string{`[1e999]`, `["\ud83d"]`, `["\ude00\ud83d"]`, `{"a": 1, "\u0061": 2}`} {
		_, err := Parse("f", []byte(text))
		require.Equal(t, CodeParse, code(err), text)
	}
}

func TestBothFormsOfAP256SignatureVerify(t *testing.T) {
	private, public := newKey(t, P256)
	signed := mustSign(t, sample, private)
	mirrored := slices.Clone(signed.Signature)
	new(big.Int).Sub(elliptic.P256().Params().N, new(big.Int).SetBytes(mirrored[32:])).FillBytes(mirrored[32:])
	_, err := Verify("f", signed.Data, mirrored, NewTrust(public), noon)
	require.NoError(t, err)
}

func TestTrustAndTime(t *testing.T) {
	private, ours := newKey(t, Ed25519)
	_, other := newKey(t, P256)
	exotic := Key{Algorithm: "ml-dsa", Public: "AAAA"}
	signed := mustSign(t, sample, private)
	excerpt, ok := signed.Excerpt("api-1")
	require.True(t, ok)

	for _, c := range []struct {
		name string
		slot Slot
		age  time.Duration
		want string
	}{
		{"no keys", Slot{}, 0, CodeNoTrustRoots},
		{"another key", Slot{Current: &other}, 0, CodeBadSignature},
		{"only unknown algorithms", Slot{Current: &exotic}, 0, CodeUnsupportedAlgorithm},
		{"an unknown algorithm is skipped", Slot{Current: &exotic, Previous: &ours}, 0, ""},
		{"previous outlives retireAt", Slot{Current: &other, Previous: &ours, RetireAt: noon}, time.Minute, ""},
		{"successor in the overlap", Slot{Current: &other, Successor: &ours, RetireAt: noon.Add(1)}, 0, ""},
		{"successor never promoted", Slot{Current: &other, Successor: &ours, RetireAt: noon}, 0, CodeBadSignature},
		{"signed at rejectBefore", Slot{Current: &ours, RejectBefore: noon}, 0, ""},
		{"signed before rejectBefore", Slot{Current: &ours, RejectBefore: noon.Add(1)}, 0, CodeRejectedBefore},
		{"rejectBefore comes ahead of stale", Slot{Previous: &ours, RejectBefore: noon.Add(1)}, 99 * time.Hour, CodeRejectedBefore},
		{"last fresh moment", Slot{Current: &ours}, 61 * time.Minute, ""},
		{"stale", Slot{Current: &ours}, 61*time.Minute + 1, CodeStale},
		{"signer a minute ahead", Slot{Current: &ours}, -time.Minute, ""},
		{"future", Slot{Current: &ours}, -time.Minute - 1, CodeFutureDated},
	} {
		trust, now := &Trust{CIReleaseKey: c.slot}, noon.Add(c.age)
		_, err := Verify("f", signed.Data, signed.Signature, trust, now)
		require.Equal(t, c.want, code(err), c.name)
		_, err = VerifyHost("api-1", signed.Data, signed.Signature, trust, now)
		require.Equal(t, c.want, code(err), "%s, for one host", c.name)
		_, err = VerifyExcerpt("api-1", excerpt, trust, now)
		require.Equal(t, c.want, code(err), "%s, by excerpt", c.name)
	}

	_, err := VerifyHost("lab-1", signed.Data, signed.Signature, NewTrust(ours), noon.Add(5*time.Hour))
	require.NoError(t, err, "a host goes by its own channel's window")
}

func TestWhatASignatureDoesNotExcuse(t *testing.T) {
	private, public := newKey(t, Ed25519)
	for text, want := range map[string]string{
		sample:                                 CodeNotSigned,
		`{"schemaVersion": 2, "hosts": "new"}`: CodeSchemaVersion,
		`[]`:                                   CodeSchemaVersion,
	} {
		canonical, err := canonicalize([]byte(text))
		require.NoError(t, err)
		signature, err := sign(private, canonical)
		require.NoError(t, err)
		_, err = Verify("f", []byte(text), signature, NewTrust(public), noon)
		require.Equal(t, want, code(err))
	}
	signed := mustSign(t, sample, private)
	_, err := Verify("f", signed.Data, nil, NewTrust(public), noon)
	require.Equal(t, CodeNotSigned, code(err))
	_, err = Verify("f", signed.Data, append(signed.Signature, '\n'), NewTrust(public), noon)
	require.ErrorContains(t, err, "65 bytes")
}

func TestNoDowngrade(t *testing.T) {
	require.NoError(t, NoDowngrade(time.Time{}, noon))
	require.NoError(t, NoDowngrade(noon, noon))
	require.Equal(t, CodeDowngrade, code(NoDowngrade(noon, noon.Add(-time.Millisecond))))
}

func TestParseTrust(t *testing.T) {
	_, public := newKey(t, Ed25519)
	parse := func(key, rest string) (*Trust, error) {
		return ParseTrust("trust.json", fmt.Appendf(nil, `{"schemaVersion": 1, "cacheKeys": [], "orgRootKey": null, "rootCAPem": "pem",
			"ciReleaseKey": {"previous": null, "rejectBefore": null, "current": {"algorithm": "ed25519", "public": %q}%s}}`, key, rest))
	}
	trust, err := parse(public.Public, "")
	require.NoError(t, err)
	require.Equal(t, &Trust{SchemaVersion: 1, CIReleaseKey: Slot{Current: &public}, RootCAPEM: "pem"}, trust)

	_, err = parse(base64.StdEncoding.EncodeToString(make([]byte, 32)), "")
	require.ErrorContains(t, err, "trust.json:2:", "a key of zeros would accept anybody's signature")
	_, err = parse(public.Public, `, "successor": {"algorithm": "x"}`)
	require.ErrorContains(t, err, "no retireAt")
	_, err = parse(public.Public, `, "retireAt": "soon"`)
	require.ErrorContains(t, err, `"soon" is not a time`)
}

func TestAssignment(t *testing.T) {
	private, _ := newKey(t, Ed25519)
	fleet := mustSign(t, sample, private).Fleet
	first, _ := fleet.Assignment("api-1")
	leaf, err := json.Marshal(first)
	require.NoError(t, err)
	require.Equal(t, `{"host":"api-1","channel":"live","ref":"c0ffee","closure":"r1","signedAt":"2027-03-01T12:00:00Z",`+
		`"freshnessWindow":60,"soakSeconds":120,"onHealthFailure":"halt","failureThresholdSeconds":60,"activationDeadlineSeconds":360}`,
		string(leaf), "these bytes are signed: a change needs a new indexVersion")

	lab, ok := fleet.Assignment("lab-1")
	require.True(t, ok)
	require.Zero(t, lab.SoakSeconds, "another channel's wave does not count")
	_, ok = fleet.Assignment("stranger")
	require.False(t, ok)
}

func TestExcerptSaysWhatTheManifestSays(t *testing.T) {
	private, public := newKey(t, Ed25519)
	trust := NewTrust(public)
	rapid.Check(t, func(t *rapid.T) {
		fleet, err := Parse("f", []byte(sample))
		require.NoError(t, err)
		for i := range rapid.IntRange(0, 20).Draw(t, "hosts") {
			name := fmt.Sprint("h", i)
			fleet.Hosts[name] = Host{
				Channel:     rapid.SampledFrom([]string{"live", "lab"}).Draw(t, "channel"),
				ClosureHash: rapid.SampledFrom([]string{"", "r1", "r2"}).Draw(t, "closure"),
			}
			for _, wave := range rapid.SliceOfN(rapid.IntRange(0, 1), 0, 2).Draw(t, "waves") {
				fleet.Waves["live"][wave].Hosts = append(fleet.Waves["live"][wave].Hosts, name)
			}
		}
		text, err := json.Marshal(fleet)
		require.NoError(t, err)
		signed := mustSign(t, string(text), private)

		host := rapid.SampledFrom(fleet.HostNames()).Draw(t, "host")
		want, err := VerifyHost(host, signed.Data, signed.Signature, trust, noon)
		proof, ok := signed.Excerpt(host)
		require.Equal(t, err == nil, ok)
		if !ok {
			return
		}
		got, err := VerifyExcerpt(host, proof, trust, noon)
		require.NoError(t, err)
		require.Equal(t, want, got)

		_, err = VerifyExcerpt(host+"x", proof, trust, noon)
		require.Equal(t, CodeNotAssigned, code(err))

		var changed excerpt
		require.NoError(t, json.Unmarshal(proof, &changed))
		part := rapid.SampledFrom(append(changed.Path, changed.Leaf, changed.Signature)).Draw(t, "part")
		part[rapid.IntRange(0, len(part)-1).Draw(t, "byte")] ^= 1
		proof, err = json.Marshal(changed)
		require.NoError(t, err)
		_, err = VerifyExcerpt(host, proof, trust, noon)
		require.Equal(t, CodeBadSignature, code(err))
	})
}

func TestAnOutdatedIndexGivesNoExcerpt(t *testing.T) {
	private, _ := newKey(t, Ed25519)
	edited, err := Open("f", bytes.Replace(mustSign(t, sample, private).Data, []byte(`"r1"`), []byte(`"r9"`), 1), nil)
	require.NoError(t, err)
	_, ok := edited.Excerpt("api-1")
	require.False(t, ok)
}

func TestNixfleetFiles(t *testing.T) {
	dir := testkit.SharedData(t, "fleets")
	private, public := newKey(t, Ed25519)
	paths, err := filepath.Glob(filepath.Join(dir, "*.json"))
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		signed, err := Sign(path, data, private, "ref", noon)
		require.NoError(t, err)
		_, err = Verify(path, signed.Data, signed.Signature, NewTrust(public), noon)
		require.NoError(t, err)
		for channel, waves := range signed.Fleet.Waves {
			for i, wave := range waves {
				require.ElementsMatch(t, wave.Hosts, signed.Fleet.Select(signed.Fleet.PolicyOf(channel).Waves[i].Selector), path)
			}
		}
	}

	fixedPoint, err := os.ReadFile(filepath.Join(dir, "signed-artifact.canonical"))
	require.NoError(t, err)
	pretty, err := os.ReadFile(filepath.Join(dir, "signed-artifact.json"))
	require.NoError(t, err)
	got, err := canonicalize(bytes.Replace(pretty, []byte("{"), []byte(`{"channelEdges": [],`), 1))
	require.NoError(t, err)
	require.Equal(t, string(bytes.TrimSpace(fixedPoint)), string(got))
}

func TestParseNamesTheLine(t *testing.T) {
	for _, c := range []struct{ from, to, want string }{
		{`"channel": "lab"`, `"channel": "labs"`, `f.json:4:33: no channel is named "labs"; did you mean "lab"?`},
		{`"freshnessWindow": 600`, `"freshnessWindow": "600"`, `f.json:6: channels.freshnessWindow cannot be a JSON string`},
		{`"halt"`, `"hold"`, `f.json:7:50: unknown onHealthFailure "hold"`},
		{`"api-2": {`, `"../etc": {`, `cannot name a host`},
		{`"soakMinutes": 2`, `"soakMinutes": -2`, `waves.live.0.soakMinutes is -2`},
		{`"meta"`, `"disruptionBudgets": [{"maxInFlight": 0}], "meta"`, `maxInFlight is 0`},
		{`"meta"`, `"channelEdges": [{"before": "lab", "after": "live"}, {"gates": "live", "gated": "lab"}], "meta"`, `lab -> live -> lab`},
		{`"meta"`, `"edges": [{"gates": "api-1", "gated": "api-1"}], "meta"`, `api-1 -> api-1`},
		{`"ci"}`, `"ci",}`, `f.json:9:`},
	} {
		_, err := Parse("f.json", []byte(strings.Replace(sample, c.from, c.to, 1)))
		require.ErrorContains(t, err, c.want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, data []byte) {
		signed, err := Open("f", data, nil)
		if err != nil {
			require.True(t, diag.Holds(err))
			return
		}
		again, err := Open("f", signed.Data, nil)
		require.NoError(t, err)
		require.Equal(t, signed.Digest, again.Digest)
	})
}
