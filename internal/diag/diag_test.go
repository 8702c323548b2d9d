package diag_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/diag"
)

func TestFromFindsWrappedAndJoinedDiagnostics(t *testing.T) {
	first := diag.Pos{Path: "a.yaml", Line: 3, Column: 5}.Errorf("first", "it broke").WithRemedy("mend it")
	second := diag.Errorf("second", "so did this")
	require.EqualError(t, first, "a.yaml:3:5: it broke; mend it")

	err := errors.Join(fmt.Errorf("loading: %w", first), diag.List{second}, errors.New("plain"))
	require.Equal(t, diag.List{first, second, diag.Errorf(diag.CodeUnclassified, "plain")}, diag.From(err))
	require.True(t, diag.HasCode(err, "second"))
}

func TestWarningsAloneAreNoError(t *testing.T) {
	list := diag.List{diag.Warnf("odd", "odd")}
	require.NoError(t, list.Err())
	list.Add(errors.New("bad"))
	require.Error(t, list.Err())
}

func TestSuggest(t *testing.T) {
	known := []string{"servers", "formulas"}
	require.Equal(t, `did you mean "formulas"?`, diag.Suggest("Formula", known))
	require.Equal(t, "use one of: formulas, servers", diag.Suggest("zebra", known))
	require.Equal(t, "use one of: servers", diag.Suggest("zebra", []string{"servers", "servers"}))
}
