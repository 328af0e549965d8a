package config

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"time"
)

// sasNotice is how long before its end a SAS is warned of.
const sasNotice = 7 * 24 * time.Hour

// Expiry is when the SAS in a setting ends.
type Expiry struct {
	Setting string // empty for a SAS in a URL
	At      time.Time
}

// Passed is false for a SAS whose end is not known.
func (e Expiry) Passed(now time.Time) bool { return !e.At.IsZero() && e.At.Before(now) }

// Describe names the setting and the date, for a warning and for a refusal alike.
func (e Expiry) Describe(now time.Time) string {
	what, verb := "the SAS", "expires"
	if e.Setting != "" {
		what += " in the setting " + e.Setting
	}
	if e.Passed(now) {
		verb = "expired"
	}
	return fmt.Sprintf("%s %s at %s", what, verb, e.At.UTC().Format(time.RFC3339))
}

// ExpiryOf reads the end of a storage SAS, and names the setting of the account that has it. At is zero if
// the SAS does not say, as when its end is in a stored access policy.
func ExpiryOf(query string, accounts []Account) (e Expiry) {
	sas, _ := url.ParseQuery(query)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", time.DateOnly} {
		if at, err := time.Parse(layout, sas.Get("se")); err == nil {
			e.At = at
		}
	}
	for _, account := range accounts {
		own, _ := url.ParseQuery(string(account.SAS))
		if e.Setting == "" && own.Has("sig") && own.Get("sig") == sas.Get("sig") {
			e.Setting = account.Setting
		}
	}
	return e
}

// serviceBusExpiry finds the end, in Unix seconds, of a connection string's SharedAccessSignature.
var serviceBusExpiry = regexp.MustCompile(`(?i)SharedAccessSignature=[^;]*\bse=(\d{1,12})`)

// Expiry is zero for a namespace that is reached by a key or an identity.
func (s ServiceBus) Expiry() Expiry {
	m := serviceBusExpiry.FindStringSubmatch(string(s.ConnectionString))
	if m == nil {
		return Expiry{}
	}
	seconds, _ := strconv.ParseInt(m[1], 10, 64) // they are digits
	return Expiry{SettingServiceBus, time.Unix(seconds, 0)}
}

// ExpiringSoon lists each SAS in use that has ended, or will within a week.
func (c *Config) ExpiringSoon(now time.Time) []Expiry {
	all := []Expiry{c.ServiceBus.Expiry()}
	for _, account := range c.Accounts {
		if e := ExpiryOf(string(account.SAS), []Account{account}); account.Key == "" && !slices.Contains(all, e) {
			all = append(all, e)
		}
	}
	return slices.DeleteFunc(all, func(e Expiry) bool { return e.At.IsZero() || e.At.Sub(now) > sasNotice })
}
