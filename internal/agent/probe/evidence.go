package probe

import (
	"cmp"
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

// maxControls keeps a result within what the control plane takes in one request.
const maxControls = 200

// evidence is a compliance collector's report.
type evidence struct {
	Controls []struct {
		ID        string              `json:"controlId"`
		Framework string              `json:"framework"`
		Status    schemas.ProbeStatus `json:"status"`
	} `json:"controls"`
}

// weigh returns the controls that fail, and an error if any of them counts.
func (p Probe) weigh(site Site) ([]schemas.ControlResult, error) {
	report, err := p.readEvidence(site)
	if err != nil {
		return nil, err
	}
	var failing []schemas.ControlResult
	var counted []string
	covered := false
	for _, control := range report.Controls {
		if p.Framework != "" && control.Framework != p.Framework {
			continue
		}
		covered = true
		override := p.ControlOverrides[control.ID].Mode
		if control.Status == schemas.ProbePass || override == schemas.ProbeDisabled {
			continue
		}
		id := strings.ToValidUTF8(control.ID[:min(len(control.ID), maxName)], "")
		if len(failing) < maxControls {
			failing = append(failing, schemas.ControlResult{ID: id, Status: schemas.ProbeFail, Mode: override})
		}
		if override.Enforced() {
			counted = append(counted, id)
		}
	}
	switch {
	case !covered:
		return nil, fmt.Errorf("the evidence covers no control of %s", cmp.Or(p.Framework, "any framework"))
	case len(counted) > 0:
		return failing, fmt.Errorf("failing controls: %s", strings.Join(counted, ", "))
	}
	return failing, nil
}

func (p Probe) readEvidence(site Site) (report evidence, err error) {
	path, err := site.expand(p.EvidencePath)
	if err != nil {
		return report, err
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(site.Dir, path)
	}
	text, err := userfile.Read(path)
	if err != nil {
		return report, err
	}
	if err := json.Unmarshal(text, &report); err != nil {
		return report, fmt.Errorf("%s: %w", path, err)
	}
	return report, nil
}
