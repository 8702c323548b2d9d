package schema

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Dates and times are kept as text of a fixed width, which sorts as they do.
const dateTimeLayout = "2006-01-02T15:04:05.000Z"

// TimeValue returns t as a DateTime value.
func TimeValue(t time.Time) Value { return t.UTC().Format(dateTimeLayout) }

// A time without a zone is in UTC. Parsing takes a fraction after the seconds
// although the layouts show none.
var timeLayouts = []string{
	time.RFC3339, time.DateOnly, "2006-01-02T15:04:05", "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07",
	"2006-01-02T15:04Z07:00", "2006-01-02T15:04",
}

func parseTime(text string) (time.Time, bool) {
	text = strings.Replace(strings.ToUpper(strings.TrimSpace(text)), " ", "T", 1)
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t, inRange(t)
		}
	}
	return time.Time{}, false
}

func inRange(t time.Time) bool { return t.UTC().Year() >= 0 && t.UTC().Year() <= 9999 }

// parseDate also takes a time at midnight, which is how many tools write dates.
func parseDate(text string) (Value, error) {
	t, ok := parseTime(text)
	if hour, minute, second := t.Clock(); !ok || hour+minute+second+t.Nanosecond() != 0 {
		return nil, fmt.Errorf("expected a Date such as 2026-01-31, found %.60q", text)
	}
	return t.Format(time.DateOnly), nil
}

func parseDateTime(text string) (Value, error) {
	t, ok := parseTime(text)
	if !ok {
		return nil, fmt.Errorf("expected a DateTime such as 2026-01-31T09:30:00Z, found %.60q", text)
	}
	return TimeValue(t), nil
}

// fromEpoch reads a Date as days since 1970, and a DateTime as milliseconds.
func fromEpoch(s Scalar, number string) (Value, error) {
	const maxDays = 4_000_000
	n, err := strconv.ParseInt(wholeNumber(number), 10, 64)
	if s == Date {
		if t := time.Unix(n*86400, 0).UTC(); err == nil && n > -maxDays && n < maxDays && inRange(t) {
			return t.Format(time.DateOnly), nil
		}
		return nil, fmt.Errorf("%s is no Date: a number counts days since 1970", Excerpt(number))
	}
	if t := time.UnixMilli(n); err == nil && inRange(t) {
		return TimeValue(t), nil
	}
	return nil, fmt.Errorf("%s is no DateTime: a number counts milliseconds since 1970", Excerpt(number))
}
