package userfile

import (
	"errors"
	"strconv"
	"strings"
	"time"
)

const aDuration = "a time such as 90s, 15m, 2h or 30d"

// ParseDuration reads a length of time as people write it in a file, a flag or
// a variable: with Go's units, in whole days, or as a number of seconds. Its
// error is the remedy.
func ParseDuration(text string) (time.Duration, error) {
	if seconds, err := strconv.ParseFloat(text, 64); err == nil {
		text = strconv.FormatFloat(seconds, 'f', -1, 64) + "s"
	} else if digits, inDays := strings.CutSuffix(text, "d"); inDays {
		if days, err := strconv.ParseUint(digits, 10, 32); err == nil {
			text = strconv.FormatUint(24*days, 10) + "h"
		}
	}
	duration, err := time.ParseDuration(text)
	if err != nil || duration < 0 {
		return 0, errors.New("write " + aDuration)
	}
	return duration, nil
}
