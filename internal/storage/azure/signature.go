package azure

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"net/url"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/location"
)

// Permit is what a user delegation SAS lets its holder do with one object.
type Permit struct {
	Account, Version string
	At               location.Location
	Permissions      string
	Start, Expiry    time.Time
}

// signedFields lists what a user delegation SAS signs. The SDKs know only their
// own version's list, and azfile signs a blob's list for a file.
func signedFields(service location.Service, version string) []string {
	since := func(first, fields string) string {
		if version < first {
			return ""
		}
		return fields
	}
	const key, overrides = "sp st se path skoid sktid skt ske sks skv ", " rscc rscd rsce rscl rsct"
	if service == location.File {
		return strings.Fields(key + "skdutid sduoid sip spr sv" + overrides)
	}
	return strings.Fields(key + "saoid suoid scid " + since("2025-07-05", "skdutid sduoid") +
		" sip spr sv sr moment ses " + since("2026-04-06", "srh srq") + overrides)
}

// Sign returns the query of a user delegation SAS.
func (k *DelegationKey) Sign(p Permit) (location.Secret, error) {
	secret, err := base64.StdEncoding.DecodeString(k.Value)
	if err != nil {
		return "", err
	}
	service, resource := "blob", "b"
	switch {
	case p.At.Service == location.File:
		service, resource = "file", "f"
	case p.At.Snapshot != "":
		resource = "bs"
	case p.At.Version != "":
		resource = "bv"
	}
	query := url.Values{
		"sp": {p.Permissions}, "st": {sasTime(p.Start)}, "se": {sasTime(p.Expiry)}, "spr": {"https"}, "sv": {p.Version}, "sr": {resource},
		"skoid": {k.SignedOid}, "sktid": {k.SignedTid}, "skt": {sasTime(k.SignedStart)}, "ske": {sasTime(k.SignedExpiry)},
		"sks": {k.SignedService}, "skv": {k.SignedVersion},
	}
	implied := map[string]string{
		"path":   strings.Join([]string{"", service, p.Account, p.At.Container, strings.ReplaceAll(p.At.Name, `\`, "/")}, "/"),
		"moment": p.At.Snapshot + p.At.Version,
	}
	fields := signedFields(p.At.Service, p.Version)
	for i, name := range fields {
		fields[i] = query.Get(name) + implied[name]
	}
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(strings.Join(fields, "\n")))
	query.Set("sig", base64.StdEncoding.EncodeToString(mac.Sum(nil)))
	return location.Secret(query.Encode()), nil
}

// Sign returns a user delegation SAS for one object, for as much of life as the key has left.
func (c *KeyCache) Sign(ctx context.Context, access Access, at location.Location, permissions string, life time.Duration) (location.Secret, error) {
	now := time.Now()
	key, expiry, err := c.Get(ctx, now, life)
	if err != nil {
		return "", err
	}
	return key.Sign(Permit{Account: access.Name, Version: access.Version, At: at, Permissions: permissions, Start: now.Add(-Backdate), Expiry: expiry})
}

func sasTime(t time.Time) string { return t.UTC().Format(time.RFC3339) }
