package loose

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/fault"
)

const (
	day         = 24 * time.Hour
	maxDuration = 100 * 365 * day
)

var (
	durationTerm = regexp.MustCompile(`^(\d+(?:\.\d+)?)\s*([a-z]+)[\s,]*`)
	isoDuration  = regexp.MustCompile(`^p((?:[\d.]+[wd])*)(?:t((?:[\d.]+[hms])+))?$`)
	timeSpan     = regexp.MustCompile(`^(?:(\d+)(?:\.| days?, ))?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$`)
	dotNetDate   = regexp.MustCompile(`^/Date\((-?\d{1,15})(?:[+-]\d{4})?\)/$`)
	unixTime     = regexp.MustCompile(`^(\d{10})(\d{3}|\.\d+)?$`)
	capitalM     = regexp.MustCompile(`^[\d.]+\s*M$`)
	numericDate  = regexp.MustCompile(`^\d{1,2}[/.-]\d{1,2}[/.-]\d{2,4}`)
)

// Duration reads 90s, "1h 30m", "2 days", ISO 8601's PT15M, and the 00:15:00 of
// .NET and Python. A bare number other than 0 is refused: its unit is a guess.
func Duration(n Node) (time.Duration, error) {
	if n.Has("TotalSeconds") { // a TimeSpan, from PowerShell's ConvertTo-Json
		return parseDuration(n.Get("TotalSeconds").Text + "s")
	}
	return Parsed(parseDuration)(n)
}

func parseDuration(text string) (time.Duration, error) {
	switch number, err := strconv.ParseFloat(text, 64); {
	case err == nil && number == 0:
		return 0, nil
	case err == nil:
		return 0, fmt.Errorf("%s needs a unit, such as s, m, h or d", fault.Quote(text))
	case capitalM.MatchString(text):
		return 0, fmt.Errorf("%s is ambiguous: write minutes as 15m, and months in days, as 90d", fault.Quote(text))
	}
	terms := strings.ToLower(text)
	if m := isoDuration.FindStringSubmatch(terms); m != nil {
		terms = m[1] + m[2]
	} else if m := timeSpan.FindStringSubmatch(terms); m != nil {
		terms = fmt.Sprintf("0%sd%sh%sm%ss", m[1], m[2], m[3], m[4])
	}
	var total float64
	for first := true; first || terms != ""; first = false {
		m := durationTerm.FindStringSubmatch(terms)
		if m == nil || unit(m[2]) == 0 {
			return 0, fmt.Errorf("%s is not a duration such as 90s, 15m, 24h or 7d", fault.Quote(text))
		}
		count, _ := strconv.ParseFloat(m[1], 64)
		total += count * float64(unit(m[2]))
		terms = terms[len(m[0]):]
	}
	if total > float64(maxDuration) {
		return 0, fmt.Errorf("%s is longer than 100 years", fault.Quote(text))
	}
	return time.Duration(total), nil
}

func unit(name string) time.Duration {
	if name == "ms" {
		return time.Millisecond
	}
	if name != "s" {
		name = strings.TrimSuffix(name, "s")
	}
	switch name {
	case "msec", "millisecond":
		return time.Millisecond
	case "s", "sec", "second":
		return time.Second
	case "m", "min", "minute":
		return time.Minute
	case "h", "hr", "hour":
		return time.Hour
	case "d", "day":
		return day
	case "w", "week":
		return 7 * day
	}
	return 0
}

// Zones are spelt out because time.Parse reads any name it does not know as UTC.
var timeLayouts = []string{
	time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04",
	"2006-01-02 15:04:05Z07:00", "2006-01-02 15:04:05Z0700", "2006-01-02 15:04:05 Z07:00", "2006-01-02 15:04:05 Z0700",
	"2006-01-02 15:04:05", "2006-01-02 15:04", "2006-1-2", "2006/1/2", "2006/1/2 15:04:05", "20060102", "20060102T150405Z0700",
	"Mon, 2 Jan 2006 15:04:05", "Mon, 2 Jan 2006 15:04:05 -0700",
	"2 Jan 2006", "2-Jan-2006", "2 January 2006", "Jan 2, 2006", "January 2, 2006",
}

// ErrDayOrMonth is the error of a date such as 01/02/2025.
var ErrDayOrMonth = errors.New("ambiguous: day and month can be either way round")

// Time reads ISO 8601, an HTTP date, Unix time or PowerShell's /Date(ms)/.
// Without a zone it is UTC, as every time in Azure Storage is.
// .NET's DateTime.MinValue, which stands for no time, is the zero Time in any zone.
func Time(n Node) (time.Time, error) {
	if n.Has("DisplayHint") { // Get-Date, from Windows PowerShell's ConvertTo-Json
		n = n.Get("value")
	}
	parsed, err := Parsed(parseTime)(n)
	if parsed.Year() <= 1 {
		return time.Time{}, err
	}
	return parsed, err
}

func parseTime(text string) (time.Time, error) {
	if m := dotNetDate.FindStringSubmatch(text); m != nil {
		milliseconds, err := strconv.ParseInt(m[1], 10, 64)
		return time.UnixMilli(milliseconds).UTC(), err
	}
	if m := unixTime.FindStringSubmatch(text); m != nil {
		fraction := strings.TrimPrefix(m[2], ".") + "000"
		milliseconds, err := strconv.ParseInt(m[1]+fraction[:3], 10, 64)
		return time.UnixMilli(milliseconds).UTC(), err
	}
	spelt := strings.TrimSuffix(strings.TrimSuffix(strings.ToUpper(text), " GMT"), " UTC")
	for _, layout := range timeLayouts {
		if parsed, err := time.Parse(layout, spelt); err == nil {
			return parsed.UTC(), nil
		}
	}
	if numericDate.MatchString(text) {
		return time.Time{}, fmt.Errorf("%s is %w; write it as 2025-12-31", fault.Quote(text), ErrDayOrMonth)
	}
	return time.Time{}, fmt.Errorf("%s is not a time such as 2025-12-31T23:00:00Z", fault.Quote(text))
}
