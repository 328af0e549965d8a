package object

import (
	"strings"
	"time"
)

// Defender's index tags, in lower case. Accounts differ in their letter case, and in whether the second ends in UTC.
const scanResultTag, scanTimeTag = "malware scanning scan result", "malware scanning scan time"

// Clean reports the one verdict of a malware scan that lets a blob be copied.
func Clean(verdict string) bool { return strings.EqualFold(verdict, "No threats found") }

// Scan is what a blob's tags say of its last malware scan. The zero Scan is none.
type Scan struct {
	Verdict string
	Time    time.Time // zero if no tag has one that can be read
}

// ScanIn lets no tag that is clean hide another that is not.
func ScanIn(tags map[string]string) (scan Scan) {
	for key, value := range tags {
		switch key = strings.ToLower(key); {
		case key == scanResultTag && (scan.Verdict == "" || Clean(scan.Verdict)):
			scan.Verdict = value
		case strings.HasPrefix(key, scanTimeTag):
			at, err := time.Parse(time.RFC3339, strings.TrimSuffix(strings.Replace(value, " ", "T", 1), "Z")+"Z")
			if err == nil && (scan.Time.IsZero() || at.Before(scan.Time)) {
				scan.Time = at
			}
		}
	}
	return scan
}
