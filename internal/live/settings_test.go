package live

import (
	"errors"
	"fmt"
	"strings"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
)

const (
	settingSource      = "BLOBFERRY_LIVE_SOURCE"
	settingDestination = "BLOBFERRY_LIVE_DESTINATION"

	howTo = "Set " + settingSource + " and " + settingDestination + " to two storage accounts: each a connection string,\n" +
		"or a URL such as https://account.blob.core.windows.net to use your own sign-in. See docs/testing.md."
)

var errOff = errors.New("the live test is off")

// settings is all that a run takes from the environment. A user's own rules,
// queues and other accounts are left out, so that nothing can lead to them.
type settings map[string]string

func readSettings(env config.Env) (settings, error) {
	s := settings{}
	for _, name := range []string{settingSource, settingDestination, config.SettingVersion, "IDENTITY_ENDPOINT", "AZURE_CLIENT_ID", "AZURE_TENANT_ID"} {
		s[name] = strings.Trim(env(name), "\"' \t\r\n")
	}
	if s[settingSource]+s[settingDestination] == "" {
		return nil, errOff
	}
	for _, name := range []string{settingSource, settingDestination} {
		var err error
		if s[name], err = asConnectionString(s[name]); err != nil {
			return nil, fmt.Errorf("the setting %s is not an account's URL: %w", name, err)
		}
	}
	cfg, err := s.load("{}")
	if err != nil {
		return nil, err
	}
	for _, account := range cfg.Accounts {
		if account.Blob == "" {
			return nil, fmt.Errorf("the setting %s has no blob endpoint", account.Setting)
		}
	}
	if cfg.Accounts[0].Blob == cfg.Accounts[1].Blob {
		return nil, errors.New("both settings name one account, and copies between two behave otherwise")
	}
	return s, nil
}

// load gives a configuration whose accounts are the source and the destination, in that order.
func (s settings) load(document string) (*config.Config, error) {
	return config.Load(func(name string) string {
		if name == config.SettingConfig {
			return document
		}
		return s[name]
	}, settingSource, settingDestination)
}

// asConnectionString rewrites a URL, and leaves anything else to the product's own reader.
func asConnectionString(text string) (string, error) {
	if scheme, _, isURL := strings.Cut(text, "://"); !isURL || strings.Contains(scheme, "=") {
		return text, nil
	}
	address, sas, _ := strings.Cut(text, "?")
	origin, path, err := location.SplitOrigin(address)
	if err != nil {
		return "", err
	}
	// Only on an emulator is the first segment the account.
	_, inCloud := location.AzureAccount(origin)
	switch path = strings.Trim(path, "/"); {
	case strings.Contains(origin, ".file.") || strings.Contains(origin, ".queue."):
		return "", errors.New("give its blob endpoint")
	case inCloud && path != "" || strings.ContainsAny(path, "/;=&"):
		return "", errors.New("leave out the path, since the test makes containers of its own")
	case sas == "":
		return "BlobEndpoint=" + origin + "/" + path, nil
	case !strings.Contains(sas, "sig="):
		return "", errors.New("its query is not a SAS")
	}
	return "BlobEndpoint=" + origin + "/" + path + ";SharedAccessSignature=" + sas, nil
}
