package cluster

import (
	"strings"

	"github.com/pmezard/go-difflib/difflib"
)

// maxDiffLines bounds the texts that are compared, since that takes quadratic time.
const maxDiffLines = 2000

// ChangedLines lists the lines that an edit removed and added, marked - and +.
// For very long texts it lists none.
func ChangedLines(before, after string) (changed []string) {
	old, fresh := strings.Split(before, "\n"), strings.Split(after, "\n")
	if max(len(old), len(fresh)) > maxDiffLines {
		return nil
	}
	for _, edit := range difflib.NewMatcher(old, fresh).GetOpCodes() {
		if edit.Tag == 'e' {
			continue
		}
		for _, line := range old[edit.I1:edit.I2] {
			changed = append(changed, "- "+line)
		}
		for _, line := range fresh[edit.J1:edit.J2] {
			changed = append(changed, "+ "+line)
		}
	}
	return changed
}
