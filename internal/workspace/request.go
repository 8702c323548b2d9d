package workspace

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"slices"

	"golang.org/x/net/http/httpguts"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
)

var methods = []string{http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions}

func (l *loader) request(node nodeYAML) *dag.HTTP {
	at, in := node.HTTP.at, node.HTTP.long
	request := &dag.HTTP{
		URL:     l.address(at, node.HTTP.or(in.URL)),
		Method:  methods[l.choice(in.Method, "method", methods...)],
		Headers: map[string]string{},
		Output:  l.output(node.Output),
		Timeout: l.duration(node.At, "timeout", node.Timeout, dag.DefaultHTTPTimeout),
	}
	l.setHeaders(request, at, in)
	if hasBody := l.setBody(request, at, in); hasBody && !in.Method.given() {
		request.Method = http.MethodPost
	}
	request.Idempotent = request.Method == http.MethodGet || request.Method == http.MethodHead || request.Method == http.MethodOptions
	if node.Idempotent != nil {
		request.Idempotent = *node.Idempotent
	}
	for _, status := range in.ExpectStatus {
		if status < 200 || status > 599 {
			l.invalid(at, "write statuses from 200 to 599", "expect_status holds %d", status)
		}
		request.ExpectStatus = append(request.ExpectStatus, int(status))
	}
	return request
}

func (l *loader) address(at diag.Pos, address text) string {
	if !l.require(at, "url", address) {
		return ""
	}
	switch parsed, err := url.Parse(address.value); {
	case err != nil || parsed.Host == "" || parsed.Scheme != "http" && parsed.Scheme != "https":
		l.invalid(address.at, "write it as https://host/path", "the url is not an http or https address")
	case parsed.User != nil:
		l.invalid(address.at, "send them with secret_headers, which are never stored", "the url holds credentials")
	}
	return address.value
}

func (l *loader) setHeaders(request *dag.HTTP, at diag.Pos, in httpYAML) {
	seen := map[string]bool{}
	check := func(at diag.Pos, name string) string {
		canonical := http.CanonicalHeaderKey(name)
		switch {
		case !httpguts.ValidHeaderFieldName(name):
			l.invalid(at, "use letters, digits and dashes", "%.60q cannot name a header", name)
		case canonical == "Idempotency-Key":
			l.invalid(at, "remove it", "Kedge sets the Idempotency-Key header itself")
		case seen[canonical]:
			l.invalid(at, "keep one", "the header %s is given twice", canonical)
		}
		seen[canonical] = true
		return canonical
	}
	for _, name := range slices.Sorted(maps.Keys(in.Headers)) {
		value := in.Headers[name]
		if !httpguts.ValidHeaderFieldValue(value.value) {
			l.invalid(value.at, "keep it on one line", "the header %s holds a control character", name)
		}
		request.Headers[check(cmp.Or(value.at, at), name)] = value.value
	}
	for _, name := range slices.Sorted(maps.Keys(in.SecretHeaders)) {
		source := in.SecretHeaders[name]
		at, env := cmp.Or(source.at, at), cmp.Or(source.short.value, source.long.Env)
		l.require(at, "env or file", text{value: env + source.long.File})
		request.SecretHeaders = append(request.SecretHeaders, l.secret(at, check(at, name), env, source.long.File))
	}
}

// setBody reports whether the request has a body.
func (l *loader) setBody(request *dag.HTTP, at diag.Pos, in httpYAML) bool {
	bodies, isJSON := 0, false
	if in.Body != nil {
		request.Body, isJSON = scalarOrJSON(in.Body), in.Body.Kind == userfile.Map || in.Body.Kind == userfile.List
		bodies++
	}
	if in.BodyFrom.given() {
		request.BodyFrom, isJSON = in.BodyFrom.source(), true
		bodies++
	}
	if bodies > 1 {
		l.invalid(at, "keep one", "the request has both body and body_from")
	}
	if _, typed := request.Headers["Content-Type"]; isJSON && !typed {
		request.Headers["Content-Type"] = "application/json"
	}
	return bodies > 0
}
