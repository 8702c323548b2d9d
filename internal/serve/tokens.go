package serve

import (
	"cmp"
	"crypto/sha256"
	"net/http"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
)

// TokenSources looks up the environment variables that hold or name tokens.
// os.Getenv is one.
type TokenSources func(variable string) string

const (
	tokensFile          = "KEDGE_TOKENS_FILE"
	tokensJSON          = "KEDGE_TOKENS_JSON"
	omnigraphTokensFile = "OMNIGRAPH_SERVER_BEARER_TOKENS_FILE"
	omnigraphTokensJSON = "OMNIGRAPH_SERVER_BEARER_TOKENS_JSON"
	omnigraphToken      = "OMNIGRAPH_SERVER_BEARER_TOKEN"
	omnigraphSecret     = "OMNIGRAPH_SERVER_BEARER_TOKENS_AWS_SECRET"

	codeInvalidTokens = "invalid_tokens"
	tokensRemedy      = `write a JSON object such as {"ops": "TOKEN"}, with a different token for each actor`
)

// tokens finds an actor by the SHA-256 of a token, so the time that a look-up
// takes says nothing about any token.
type tokens struct {
	actors map[[sha256.Size]byte]string
	open   bool // no token is asked for
}

// caller is who sent a request.
type caller struct {
	actor     string
	anonymous bool
}

func (t *tokens) authenticate(r *http.Request) (caller, bool) {
	if t.open {
		return caller{anonymous: true}, true
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	actor, known := t.actors[sha256.Sum256([]byte(strings.TrimSpace(token)))]
	return caller{actor: actor}, known && strings.EqualFold(scheme, "Bearer")
}

// read merges every source that is set.
func (env TokenSources) read() (*tokens, error) {
	t := &tokens{actors: map[[sha256.Size]byte]string{}}
	if env(omnigraphSecret) != "" {
		return nil, diag.Pos{Path: omnigraphSecret}.Errorf(codeInvalidTokens, "Kedge does not read AWS Secrets Manager").
			WithRemedy("mount the secret as a file, name it in %s, and unset this variable", tokensFile)
	}
	var problems diag.List
	for _, variable := range []string{tokensFile, omnigraphTokensFile} {
		if path := env(variable); path != "" {
			text, err := userfile.Read(path)
			if err == nil {
				err = t.addAll(path, text)
			}
			problems.Add(err)
		}
	}
	if text := env(tokensJSON); text != "" {
		problems.Add(t.addAll(tokensJSON, []byte(text)))
	}
	if text := env(omnigraphTokensJSON); text != "" && env(omnigraphTokensFile) == "" {
		problems.Add(t.addAll(omnigraphTokensJSON, []byte(text)))
	}
	if token := env(omnigraphToken); strings.TrimSpace(token) != "" {
		problems.Add(t.add(diag.Pos{Path: omnigraphToken}, "default", token))
	}
	return t, problems.Err()
}

// addAll words its own errors, since the parser's could quote a token.
func (t *tokens) addAll(source string, text []byte) error {
	root, err := userfile.Parse("tokens.json", text)
	if err != nil {
		problem := diag.From(err)[0]
		message := "this is not valid JSON"
		if problem.Code == "duplicate_key" {
			message = "this actor is repeated"
		}
		return diag.Pos{Path: source, Line: problem.Line, Column: problem.Column}.Errorf(codeInvalidTokens, "%s", message).WithRemedy(tokensRemedy)
	}
	if root.Kind != userfile.Map {
		return diag.Pos{Path: source, Line: 1}.Errorf(codeInvalidTokens, "this is not a JSON object").WithRemedy(tokensRemedy)
	}
	var problems diag.List
	for _, entry := range root.Entries {
		token := entry.Value.Text
		if entry.Value.Kind != userfile.String {
			token = ""
		}
		problems.Add(t.add(diag.Pos{Path: source, Line: entry.Pos.Line}, entry.Key, token))
	}
	return problems.Err()
}

func (t *tokens) add(at diag.Pos, actor, token string) error {
	actor, token = strings.TrimSpace(actor), strings.TrimSpace(token)
	if actor == "" || token == "" {
		return at.Errorf(codeInvalidTokens, "an actor or its token is blank, or is not text").WithRemedy(tokensRemedy)
	}
	digest := sha256.Sum256([]byte(token))
	if other := cmp.Or(t.actors[digest], actor); other != actor {
		return at.Errorf(codeInvalidTokens, "actors %q and %q share a token", other, actor).WithRemedy(tokensRemedy)
	}
	t.actors[digest] = actor
	return nil
}
