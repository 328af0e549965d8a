package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/blobferry/blobferry/internal/location"
)

func cloud(suffix string, key, sas location.Secret) Account {
	return Account{
		Name: "prod", Key: key, SAS: sas,
		Blob: "https://prod.blob." + suffix, File: "https://prod.file." + suffix, Queue: "https://prod.queue." + suffix,
	}
}

const keyed = "AccountName=prod;AccountKey=" + plantedKey

func TestConnectionStrings(t *testing.T) {
	const emulator = "http://127.0.0.1:10000/devstoreaccount1"
	for want, forms := range map[Account][]string{
		cloud("core.windows.net", plantedKey, ""): {
			keyed, "DefaultEndpointsProtocol=https;" + keyed + ";EndpointSuffix=core.windows.net", "DefaultEndpointsProtocol=http;" + keyed,
			`"` + keyed + ";\"\r\n", "accountname = Prod ;\n accountkey = " + plantedKey, keyed + ";BlobEndpoint=" + prod + ":443/",
		},
		cloud("core.windows.net", "", plantedSAS): {
			"BlobEndpoint=" + prod + "/;SharedAccessSignature=" + plantedSAS, "BlobEndpoint=" + prod + "/photos;SharedAccessSignature=?" + plantedSAS,
		},
		cloud("core.chinacloudapi.cn", "", plantedSAS): {
			"AccountName=prod;EndpointSuffix=core.chinacloudapi.cn;SharedAccessSignature=" + plantedSAS,
			"BlobEndpoint=https://prod.blob.core.chinacloudapi.cn;SharedAccessSignature=" + plantedSAS,
		},
		cloud("core.windows.net", "", ""):                                {"AccountName=prod", "BlobEndpoint=" + prod},
		{Name: "prod", Key: plantedKey, Blob: "https://cdn.example.com"}: {keyed + ";BlobEndpoint=https://cdn.example.com/"},
		{Name: "devstoreaccount1", SAS: plantedSAS, Blob: emulator}: {
			"BlobEndpoint=http://localhost:10000/devstoreaccount1/;SharedAccessSignature=" + plantedSAS,
		},
		{Name: "devstoreaccount1", Key: developmentKey, Blob: emulator, Queue: "http://127.0.0.1:10001/devstoreaccount1"}: {
			"UseDevelopmentStorage=true", "usedevelopmentstorage=True;DevelopmentStorageProxyUri=http://localhost/",
		},
	} {
		want.Setting = "LEGACY"
		for _, text := range forms {
			c := mustLoad(t, settings{SettingConfig: "connections: LEGACY", "LEGACY": text})
			if got, _ := c.Account(want.Blob); got != want {
				t.Errorf("%q: got %+v, want %+v", text, c.Accounts, want)
			}
		}
	}
}

func TestRefusedConnectionStringsShowNoSecret(t *testing.T) {
	for text, cause := range map[string]string{
		plantedKey:                 "neither an AccountName nor an endpoint",
		prod + "/?" + plantedSAS:   "neither an AccountName nor an endpoint",
		keyed + "!":                "not base64",
		"AccountKey=" + plantedKey: "no AccountName",
		"AccountName=prod AccountKey=" + plantedKey:                                 "is a ; missing?",
		"AccountName=prod;EndpointSuffix=core.windows.net AccountKey=" + plantedKey: "is a ; missing?",
		"AccountName=prod;AcountKey=" + plantedKey:                                  "empty or misspelt",
		"AccountName=prod;AccountKey=":                                              "empty or misspelt",
		"BlobEndpoint=" + prod + "?" + plantedSAS:                                   "not a plain URL",
		"BlobEndpoint=http://127.0.0.1:10000/a":                                     "only over https",
		"@Microsoft.KeyVault(SecretUri=https://a.vault.azure.net/secrets/b)":        "Key Vault reference",
	} {
		wantRefusal(t, settings{SettingConfig: "connections: LEGACY", "LEGACY": text}, cause)
		wantRefusal(t, settings{SettingStorage: text}, cause)
		wantRefusal(t, settings{SettingConnection: text}, cause)
	}
	wantRefusal(t, settings{SettingConfig: "connections: [A, B]", "A": keyed, "B": "AccountName=prod;SharedAccessSignature=" + plantedSAS}, "A and B are for the same account")
}

func TestPrintingTheConfigurationShowsNoSecret(t *testing.T) {
	c := mustLoad(t, settings{SettingStorage: keyed, SettingConnection: "AccountName=b;SharedAccessSignature=" + plantedSAS, SettingServiceBus: "SharedAccessKey=" + plantedKey})
	if shown := fmt.Sprintf("%+v %#v", c, c); strings.Contains(shown, "PLANTED") {
		t.Errorf("got %s", shown)
	}
}

func TestAListedConnectionWins(t *testing.T) {
	c := mustLoad(t, settings{SettingConfig: "connections: LEGACY", "LEGACY": keyed, SettingConnection: "AccountName=prod", SettingStorage: "AccountName=prod"})
	if account, _ := c.Account(prod); account.Setting != "LEGACY" {
		t.Errorf("got %+v", account)
	}
}

func TestCredentialsGoOnlyToNamedAzureAccounts(t *testing.T) {
	c := mustLoad(t, inline("allow: {read: [PROD/a/, 'https://example.com/', 'https://prod.blob.core.windows.net.example.com/']}\nrules: {from: 's3://b/', to: BACKUP/a/}"))
	for endpoint, want := range map[string]bool{
		prod: true, backup: true,
		"https://prod.file.core.windows.net": false, "https://other.blob.core.windows.net": false,
		"https://example.com": false, prod + ".example.com": false, "s3:/": false, "": false,
	} {
		if _, got := c.Account(endpoint); got != want {
			t.Errorf("%q: got %v", endpoint, got)
		}
	}
}
