package config

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/blobferry/blobferry/internal/location"
)

// The emulator's account, whose key Microsoft publishes.
const (
	developmentAccount = "devstoreaccount1"
	developmentKey     = "Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw=="
)

var (
	accountName = regexp.MustCompile(`^[a-z0-9]+$`)
	addressKey  = regexp.MustCompile(`^(accountname|defaultendpointsprotocol|endpointsuffix|\w+endpoint)$`)
	// cloudOrigin splits an endpoint in any of Azure's clouds into its account and suffix.
	cloudOrigin = regexp.MustCompile(`^https://([a-z0-9]+)\.(?:blob|file|queue)\.(core\.[a-z.]+)$`)
)

// Account is a storage account and its credential. With neither a Key nor a SAS
// it is reached through Entra ID.
type Account struct {
	Setting           string // where it came from, for errors
	Name              string
	Key, SAS          location.Secret
	Blob, File, Queue string // endpoints; empty when it has none
}

// parseAccount reads a connection string. Its errors never show any of it.
func parseAccount(setting, text string) (Account, error) {
	account, err := readAccount(text)
	if err != nil {
		return Account{}, fmt.Errorf("the setting %s is not a usable connection string: %w", setting, err)
	}
	account.Setting = setting
	return account, nil
}

func readAccount(text string) (Account, error) {
	if strings.HasPrefix(text, "@Microsoft.KeyVault(") {
		return Account{}, errors.New("it is a Key Vault reference that was not resolved; check the app's access to the vault")
	}
	values := map[string]string{}
	for part := range strings.SplitSeq(strings.Trim(location.PlainAmpersands(text), "\"' \t\r\n\uFEFF"), ";") {
		if key, value, ok := strings.Cut(part, "="); ok {
			values[strings.ToLower(strings.TrimSpace(key))] = strings.TrimSpace(value)
		}
	}
	if strings.EqualFold(values["usedevelopmentstorage"], "true") {
		host := strings.TrimSuffix(cmp.Or(values["developmentstorageproxyuri"], "http://127.0.0.1"), "/")
		values = map[string]string{
			"accountname": developmentAccount, "accountkey": developmentKey,
			"blobendpoint": host + ":10000/" + developmentAccount, "queueendpoint": host + ":10001/" + developmentAccount,
		}
	}
	account := Account{
		Name: strings.ToLower(values["accountname"]), Key: location.Secret(values["accountkey"]),
		SAS: sasOf(values["sharedaccesssignature"]),
	}
	if _, err := base64.StdEncoding.DecodeString(string(account.Key)); err != nil {
		return account, errors.New("its AccountKey is not base64")
	}
	if account.Key != "" && account.Name == "" {
		return account, errors.New("it has an AccountKey but no AccountName")
	}
	if account.Name != "" && !accountName.MatchString(account.Name) {
		return account, errors.New("its AccountName is not letters and digits; is a ; missing?")
	}
	if err := account.readEndpoints(values); err != nil || account.Key != "" || account.SAS != "" {
		return account, err
	}
	// Falling back to Entra ID would hide a credential that is blank or misspelt.
	for key := range values {
		if !addressKey.MatchString(key) {
			return account, errors.New("its AccountKey or SharedAccessSignature is empty or misspelt; for Entra ID, give only the name or endpoints")
		}
	}
	return account, nil
}

// sasOf takes a token alone, or the whole URL that the portal shows beside it.
func sasOf(text string) location.Secret {
	if address, query, ok := strings.Cut(text, "?"); ok && !strings.Contains(address, "=") {
		text = query
	}
	return location.Secret(location.FixSAS(text))
}

// readEndpoints fills in the endpoints that are not given only when the rest are
// in a cloud, and then in that cloud: a credential must not reach a namesake.
func (a *Account) readEndpoints(values map[string]string) error {
	services := []struct {
		name     string
		endpoint *string
	}{{"blob", &a.Blob}, {"file", &a.File}, {"queue", &a.Queue}}
	suffix, elsewhere := cmp.Or(values["endpointsuffix"], "core.windows.net"), false
	for _, service := range services {
		given := values[service.name+"endpoint"]
		if given == "" {
			continue
		}
		origin, path, err := location.SplitOrigin(given)
		if err != nil || strings.Contains(path, "?") {
			return fmt.Errorf("its %s endpoint is not a plain URL", service.name)
		}
		if a.Key == "" && a.SAS == "" && !strings.HasPrefix(origin, "https://") {
			return errors.New("it has no AccountKey or SharedAccessSignature, and Entra ID tokens go only over https")
		}
		name, _ := location.AzureAccount(origin)
		if m := cloudOrigin.FindStringSubmatch(origin); m != nil {
			name, suffix = m[1], m[2]
		} else {
			elsewhere = true
		}
		if name != "" {
			path = "" // the container of a container's SAS; on an emulator it is the account
		}
		a.Name = cmp.Or(a.Name, name, strings.Trim(path, "/"))
		*service.endpoint = strings.TrimRight(origin+"/"+path, "/")
	}
	if a.Name == "" && !elsewhere {
		return errors.New("it has neither an AccountName nor an endpoint")
	}
	for _, service := range services {
		if *service.endpoint != "" || elsewhere {
			continue
		}
		origin, path, err := location.SplitOrigin("https://" + a.Name + "." + service.name + "." + suffix)
		if err != nil || path != "" {
			return errors.New("its EndpointSuffix is not a domain; is a ; missing?")
		}
		*service.endpoint = origin
	}
	return nil
}

// Account returns the account that serves an endpoint, if the configuration names one.
func (c *Config) Account(endpoint string) (Account, bool) {
	for _, account := range c.Accounts {
		if endpoint != "" && (account.Blob == endpoint || account.File == endpoint) {
			return account, true
		}
	}
	return Account{}, false
}

func (c *Config) addAccount(account Account) {
	c.Accounts = append(c.Accounts, account)
	if account.Blob != "" {
		c.Endpoints = append(c.Endpoints, location.Endpoint{URL: account.Blob, Service: location.Blob, Account: account.Name})
	}
	if account.File != "" {
		c.Endpoints = append(c.Endpoints, location.Endpoint{URL: account.File, Service: location.File, Account: account.Name})
	}
}

// Trust names a location's Azure account, so that Entra ID tokens may go to it.
// It is for what the configuration or the operator wrote, never for a message.
func (c *Config) Trust(loc location.Location) {
	name, azure := location.AzureAccount(loc.Endpoint)
	if _, known := c.Account(loc.Endpoint); known || !azure {
		return
	}
	if loc.Service == location.File {
		c.addAccount(Account{Name: name, File: loc.Endpoint})
	} else {
		c.addAccount(Account{Name: name, Blob: loc.Endpoint})
	}
}
