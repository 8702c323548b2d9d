// Package secret reads named secrets on a worker and masks them in output.
package secret

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

// MaxBytes is the largest secret. Systems limit one variable to about twice this.
const MaxBytes = 64 << 10

const codeUnavailable = "secret_unavailable"

// Values holds secrets by name. Printing it shows none of them.
type Values struct{ byName map[string]string }

// Resolve reads secrets from this process's environment and files. It reports
// all that are missing.
func Resolve(secrets []schemas.Secret) (Values, error) {
	values := Values{byName: map[string]string{}}
	var problems diag.List
	for _, s := range secrets {
		value, err := read(s)
		problems.Add(err)
		values.byName[s.Name] = value
	}
	if err := problems.Err(); err != nil {
		return Values{}, err
	}
	return values, nil
}

func read(s schemas.Secret) (string, error) {
	if s.File == "" {
		variable := cmp.Or(s.Env, s.Name)
		if value := os.Getenv(variable); value != "" {
			return value, nil
		}
		return "", diag.Errorf(codeUnavailable, "secret %s: the worker's variable %s is unset or empty", s.Name, variable).
			WithRemedy("set it where the worker is started")
	}
	value, err := readFile(s.File)
	if err != nil {
		return "", diag.Errorf(codeUnavailable, "secret %s: %v", s.Name, err).
			WithRemedy("put the value in that file on every worker that may run this step")
	}
	return value, nil
}

func readFile(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }()
	content, err := io.ReadAll(io.LimitReader(userfile.NewReader(file), MaxBytes+1))
	value := strings.TrimRight(string(content), "\r\n")
	switch {
	case err != nil:
		return "", err
	case len(content) > MaxBytes:
		return "", fmt.Errorf("%s is larger than %d KiB", path, MaxBytes>>10)
	case value == "":
		return "", fmt.Errorf("%s is empty", path)
	}
	return value, nil
}

// Get returns the secret with this name, or "" if there is none.
func (v Values) Get(name string) string { return v.byName[name] }

// Masker returns a Masker of all the values.
func (v Values) Masker() *Masker { return NewMasker(slices.Collect(maps.Values(v.byName))...) }

// Format keeps the values out of logs and error messages.
func (v Values) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "%d secrets", len(v.byName)) }
