package job

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/kedgeworks/kedge/schemas"
)

// Upper bounds that keep every sum of resources far from overflow.
const (
	maxMilliCPU = 1_000_000 * 1000
	maxMemory   = 1 << 48
	maxGPUs     = 1024
)

var (
	quantity = regexp.MustCompile(`^(\d+\.?\d*|\.\d+) ?([a-z]*)$`)
	gpuCount = regexp.MustCompile(`^(.+)x(-?\d+)$`)

	cpuUnits    = map[string]float64{"": 1000, "m": 1}
	memoryUnits = map[string]float64{
		"": 1, "b": 1,
		"k": 1 << 10, "kb": 1 << 10, "ki": 1 << 10, "kib": 1 << 10,
		"m": 1 << 20, "mb": 1 << 20, "mi": 1 << 20, "mib": 1 << 20,
		"g": 1 << 30, "gb": 1 << 30, "gi": 1 << 30, "gib": 1 << 30,
		"t": 1 << 40, "tb": 1 << 40, "ti": 1 << 40, "tib": 1 << 40,
	}
)

// ParseCPU reads cores ("2", "0.5") or millicores ("250m") as millicores.
func ParseCPU(text string) (int64, error) {
	n, ok := parseQuantity(text, cpuUnits, maxMilliCPU)
	if !ok {
		return 0, fmt.Errorf("%q is not a number of cores such as 2, 0.5 or 250m", text)
	}
	return n, nil
}

// ParseMemory reads a size as bytes. Every unit is a power of 1024.
func ParseMemory(text string) (int64, error) {
	n, ok := parseQuantity(text, memoryUnits, maxMemory)
	if !ok {
		return 0, fmt.Errorf("%q is not a size such as 512MiB or 4GB, up to 256TiB", text)
	}
	return n, nil
}

func parseQuantity(text string, units map[string]float64, limit float64) (int64, bool) {
	match := quantity.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if match == nil {
		return 0, false
	}
	number, err := strconv.ParseFloat(match[1], 64)
	unit, known := units[match[2]]
	if err != nil || !known || number*unit > limit {
		return 0, false
	}
	return int64(math.Round(number * unit)), true
}

// ParseGPU reads "H100x8", "H100" (one of them) or "8" (of any variant).
func ParseGPU(text string) (variant string, count int64, err error) {
	text = strings.TrimSpace(text)
	variant, digits := strings.ToLower(text), "1"
	if isNumber(variant) {
		variant, digits = "auto", variant
	} else if match := gpuCount.FindStringSubmatch(variant); match != nil && len(match[2]) < 4 {
		// Four digits belong to the model, as in RTX4090.
		variant, digits = match[1], match[2]
	}
	count, err = strconv.ParseInt(digits, 10, 64)
	// A last x lacks its count, but a last X belongs to the model, as in MI300X.
	if err != nil || count < 1 || count > maxGPUs || !segment.MatchString(variant) || strings.HasSuffix(text, "x") {
		return "", 0, fmt.Errorf("%q is not a GPU request such as H100x8, A100 or 2", text)
	}
	if variant == "auto" {
		variant = ""
	}
	return variant, count, nil
}

// FormatResources writes resources the way flags take them.
func FormatResources(r schemas.Resources, variant string) string {
	text := strconv.FormatFloat(float64(r.MilliCPU)/1000, 'f', -1, 64) + " cpu, " + FormatBytes(r.MemoryBytes)
	switch {
	case r.GPUs > 0 && variant != "":
		text += fmt.Sprintf(", %sx%d", strings.ToUpper(variant), r.GPUs)
	case r.GPUs > 0:
		text += fmt.Sprintf(", %d gpu", r.GPUs)
	}
	return text
}

// FormatBytes writes a size with at most one decimal.
func FormatBytes(n int64) string {
	size, units := float64(n), []string{"B", "KiB", "MiB", "GiB", "TiB"}
	for size >= 1024 && len(units) > 1 {
		size, units = size/1024, units[1:]
	}
	return strconv.FormatFloat(math.Round(size*10)/10, 'f', -1, 64) + units[0]
}
