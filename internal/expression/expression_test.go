package expression_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/expression"
	"github.com/kedgeworks/kedge/internal/extract"
)

// oneResult is a single result, known to every name.
type oneResult struct {
	text       string
	summarized bool
	fetches    int
	fetchErr   error
}

func (r *oneResult) Status(string) (string, error) { return "succeeded", nil }

func (r *oneResult) Summary(string) (extract.Part, error) {
	if !r.summarized {
		return extract.Part{}, nil
	}
	block, err := extract.JSON(strings.NewReader(r.text))
	if err != nil {
		return extract.Part{}, err
	}
	return extract.Parse(block)
}

func (r *oneResult) Fetch(string) (any, error) {
	r.fetches++
	if r.fetchErr != nil {
		return nil, r.fetchErr
	}
	return expression.Decode([]byte(r.text))
}

func scan() string {
	hosts := make([]string, 2000)
	for i := range hosts {
		hosts[i] = fmt.Sprintf(`{"name":"web-%d","load":%d}`, i, i%7)
	}
	return fmt.Sprintf(`{"status":"ok","serial":9007199254740993,"ratio":0.5,"note":%q,"hosts":[%s]}`,
		strings.Repeat("x", 9000), strings.Join(hosts, ","))
}

func TestSummaryAndWholeResultAgree(t *testing.T) {
	for _, c := range []struct {
		source  string
		want    any
		fetches bool
	}{
		{`result("scan").status == "ok"`, true, false},
		{`result("scan")["serial"]`, 9007199254740993, false},
		{`result("scan").ratio * 4`, 2.0, false},
		{`len(result("scan").hosts)`, 2000, false},
		{`result("scan").hosts[0].name`, "web-0", false},
		{`result("scan").absent.deeper ?? "none"`, "none", false},
		{`result("scan")?.hosts[2000]`, nil, false},
		{`len(result("scan")?.hosts)`, 2000, false},
		{`status("scan")`, "succeeded", false},
		{`result("scan").hosts[1999].name`, "web-1999", true},
		{`result("scan").hosts[-1].name`, "web-1999", true},
		{`len(result("scan").note)`, 9000, true},
		{`count(result("scan").hosts, .load == 6)`, 285, true},
	} {
		t.Run(c.source, func(t *testing.T) {
			compiled, err := expression.Compile(c.source)
			require.NoError(t, err)
			require.Equal(t, []string{"scan"}, compiled.Tasks)
			for _, summarized := range []bool{false, true} {
				results := &oneResult{text: scan(), summarized: summarized}
				got, err := compiled.Eval(expression.Scope{Results: results})
				require.NoError(t, err)
				require.Equal(t, c.want, got)
				if summarized {
					require.Equal(t, c.fetches, results.fetches > 0)
				}
			}
		})
	}
}

func TestAnObjectIsListedInTheOrderOfItsKeys(t *testing.T) {
	results := &oneResult{text: `{"k":11,"j":10,"i":9,"h":8,"g":7,"f":6,"e":5,"d":4,"c":3,"b":2,"a":1}`}
	for source, want := range map[string]string{
		`keys(result("r"))`:                    "[a b c d e f g h i j k]",
		`result("r") | values()`:               "[1 2 3 4 5 6 7 8 9 10 11]",
		`toPairs(result("r"))[:2]`:             "[[a 1] [b 2]]",
		`fromPairs(toPairs(result("r"))).k`:    "11",
		`values(groupBy([3, 2, 1, 4], # % 3))`: "[[3] [1 4] [2]]",
	} {
		compiled, err := expression.Compile(source)
		require.NoError(t, err)
		got, err := compiled.Eval(expression.Scope{Results: results})
		require.NoError(t, err)
		require.Equal(t, want, fmt.Sprint(got))
	}
}

func TestFailedFetchIsNeverAnAnswer(t *testing.T) {
	compiled, err := expression.CompileGuard(`result("scan").hosts[1999] == nil`)
	require.NoError(t, err)
	down := errors.New("the store is down")
	_, err = compiled.Eval(expression.Scope{Results: &oneResult{text: scan(), summarized: true, fetchErr: down}})
	require.Same(t, down, err)
}

func TestFaultOfTheExpressionIsMarked(t *testing.T) {
	compiled, err := expression.CompileGuard(`result("scan").typo > 3`)
	require.NoError(t, err)
	_, err = compiled.Eval(expression.Scope{Results: &oneResult{text: scan()}})
	require.ErrorAs(t, err, new(*expression.Error))
}

func TestCompileRefuses(t *testing.T) {
	for source, want := range map[string]string{
		`result("a" + "b") == 1`: "name in quotes",
		`reslt("a")`:             "unknown name reslt",
		`now().Year() > 2000`:    "unknown name now",
		`1 +`:                    "unexpected token",
		`"yes"`:                  "expected bool",
	} {
		_, err := expression.CompileGuard(source)
		require.ErrorContains(t, err, want, source)
		require.NotContains(t, err.Error(), "\n")
	}
}
