package deploy_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/blobferry/blobferry/internal/deploy"
)

var shorthand = strings.NewReplacer(
	"PRODID", `"id": "/subscriptions/s/resourceGroups/g/providers/Microsoft.Storage/storageAccounts/prod"`,
	"BACKUPID", `"id": "/subscriptions/s/resourceGroups/g/providers/Microsoft.Storage/storageAccounts/backup"`,
	"PROD", "https://prod.blob.core.windows.net", "BACKUP", "https://backup.blob.core.windows.net",
)

// compare returns the mismatches on lines of their own, or the error.
func compare(t *testing.T, parameters, configuration string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "parameters")
	if err := os.WriteFile(path, []byte(shorthand.Replace(parameters)), 0o600); err != nil {
		t.Fatal(err)
	}
	read, err := deploy.ReadParameters(path)
	if err != nil {
		return "error: " + err.Error()
	}
	if err := os.WriteFile(path, []byte(shorthand.Replace(configuration)), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, err := deploy.Load(read, path, func(name string) string {
		return map[string]string{"ON_THE_LAPTOP": "AccountName=prod;AccountKey=AAAA"}[name]
	})
	if err != nil {
		return "error: " + err.Error()
	}
	return strings.Join(deploy.Mismatches(read, cfg), "\n")
}

func azure(source, destination, more string) string {
	return fmt.Sprintf(`{"parameters": {"sources": {"value": [{PRODID%s}]}, "destinations": {"value": [{BACKUPID%s}]}%s}}`, source, destination, more)
}

func rule(more string) string { return "rules:\n- {from: PROD/a/, to: BACKUP/b/, " + more + "}" }

func TestComparing(t *testing.T) {
	const vault = `, "appSettings": {"value": {"OLD": "@Microsoft.KeyVault(SecretUri=x)", "ON_THE_LAPTOP": "@Microsoft.KeyVault(SecretUri=y)"}}`
	plain := azure("", "", "")
	for name, test := range map[string]struct{ parameters, configuration, want string }{
		"a match":              {azure(`, "containers": ["a"]`, `, "containers": ["b"]`, ""), rule(""), ""},
		"nulls":                {azure(`, "containers": null, "events": null`, `, "tags": null`, ""), rule("mirrorDeletes: true"), ""},
		"comments":             {"\uFEFF// ours\r\n" + azure(" /* all */", "", ","), rule(""), ""},
		"no wrapper":           {`{"sources": {"value": [{PRODID}]}, "destinations": {"value": [{BACKUPID}]}}`, rule(""), ""},
		"another host":         {plain, "rules: [{from: 'https://prod.privatelink.blob.core.windows.net/a', to: BACKUP/b}]", ""},
		"another source":       {plain, "rules: [{from: 'https://prd.blob.core.windows.net/a', to: BACKUP/b}]", "sources does not list the account prd"},
		"another target":       {plain, "rules: [{from: PROD/a, to: 'https://bakup.blob.core.windows.net/b'}]", "destinations does not list the account bakup"},
		"a container":          {azure(`, "containers": ["x"]`, "", ""), rule(""), "prod does not list the container a"},
		"a target's":           {azure("", `, "containers": ["x"]`, ""), rule("tags: {a: b}"), "backup does not list the container b"},
		"a move":               {plain, rule("deleteSource: true"), `has deleteSource, and so deletes in PROD/a/, but the entry of prod in sources lacks "write": true`},
		"a move allowed":       {azure(`, "write": true`, "", ""), rule("deleteSource: true"), ""},
		"tiers in place":       {plain, "rules: [{from: PROD/a, tier: Cool}]", `lacks "write": true`},
		"within a source":      {plain, "rules: [{from: PROD/a, to: PROD/b}]", `lacks "write": true`},
		"from a target":        {plain, "rules: [{from: BACKUP/a, to: BACKUP/b}]", "no entry of sources subscribes"},
		"tags":                 {azure("", `, "tags": true`, ""), rule("copyTags: true"), `the entry of prod lacks "tags": true`},
		"a hold":               {plain, rule("legalHold: true"), `the entry of backup lacks "tags": true`},
		"a share":              {plain, "rules: [{from: PROD/a, to: 'https://backup.file.core.windows.net/b'}]", `lacks "files": true`},
		"no events":            {azure(`, "events": []`, "", ""), rule(""), "has no backfillEvery"},
		"only the timer":       {azure(`, "events": []`, "", ""), rule("backfillEvery: 1h"), ""},
		"only the feed":        {azure(`, "events": []`, "", ""), rule("followChangeFeed: true"), ""},
		"deletes by the feed":  {azure(`, "events": ["BlobCreated"]`, "", ""), rule("followChangeFeed: true, mirrorDeletes: true"), ""},
		"a feed out of reach":  {azure(`, "containers": ["a"]`, "", ""), rule("followChangeFeed: true"), `lacks "changeFeed": true`},
		"a history":            {azure("", "", ""), rule("history: BACKUP/old/"), ""},
		"a history left out":   {azure("", `, "containers": ["b"], "history": true`, ""), rule("history: BACKUP/old/"), "does not list the container old"},
		"a replica unsigned":   {azure("", `, "containers": ["b", "old"]`, ""), rule("history: BACKUP/old/"), `lacks "history": true`},
		"a feed granted":       {azure(`, "containers": ["a"], "changeFeed": true`, "", ""), rule("followChangeFeed: true"), ""},
		"a feed's container":   {azure(`, "containers": ["x"]`, "", ""), rule("followChangeFeed: true"), "does not list the container a"},
		"an account":           {plain, "rules: [{from: PROD/, to: BACKUP/}]", ""},
		"part of an account":   {azure(`, "containers": ["a"]`, "", ""), "rules: [{from: PROD/, to: BACKUP/}]", "prod is limited to some containers"},
		"no scans":             {azure(`, "tags": true`, "", ""), rule("afterScan: true"), "scanTopics names no topic"},
		"scans":                {azure(`, "tags": true, "events": []`, "", `, "scanTopics": {"value": ["/subscriptions/s/resourceGroups/g/providers/Microsoft.EventGrid/topics/t"]}`), rule("afterScan: true"), ""},
		"no reply queue":       {plain, "allow: {reply: [done]}", "replyQueues does not list it"},
		"a reply queue":        {azure("", "", `, "replyQueues": {"value": ["done"]}`), "allow: {reply: [done]}", ""},
		"no deletes":           {azure(`, "events": ["BlobCreated"]`, "", ""), rule("mirrorDeletes: true"), "leave out BlobDeleted"},
		"no tier changes":      {azure(`, "events": ["BlobCreated"]`, "", ""), rule("onTierChange: true"), "leave out BlobTierChanged"},
		"no uploads":           {azure(`, "events": ["BlobDeleted"]`, "", ""), rule(""), "leave out BlobCreated"},
		"allow":                {azure(`, "containers": ["a"]`, "", ""), "allow: {read: [PROD/, 'https://example.com/']}", "allow.read lets requests read PROD/, but the entry of prod is limited"},
		"S3 on Azure":          {plain, "rules: [{from: 's3://a/', to: BACKUP/b}]", "no AWS credentials"},
		"a laptop's secret":    {plain, "connections: [ON_THE_LAPTOP]\n" + rule(""), "error: *ON_THE_LAPTOP is empty or not set in the deployment"},
		"a vault's secret":     {azure("", "", vault), "connections: [OLD]\nallow: {write: ['https://old.blob.core.windows.net/']}", "right only if a connection string in a vault"},
		"a vault's source":     {azure("", "", vault), "connections: [OLD]\nrules: [{from: 'https://files.example.com/a', to: BACKUP/b}]", "error: *export it here too"},
		"a vault's target":     {azure("", "", vault), "connections: [OLD]\nrules: [{from: PROD/a, to: 'https://files.example.com/b'}]", "error: *export it here too"},
		"a secret in both":     {azure("", "", vault), "connections: [ON_THE_LAPTOP]\n" + rule("deleteSource: true"), ""},
		"a bad setting":        {azure("", "", `, "resultsQueue": {"value": "blobferry"}`), rule(""), "error: *must differ from the work queue"},
		"inline rules":         {azure("", "", `, "appSettings": {"value": {"BLOBFERRY_CONFIG": "{}"}}`), rule(""), "will read that and not the file"},
		"a name for an ID":     {`{"sources": {"value": [{"id": "prod"}]}}`, "", `error: *"prod" is not a storage account's resource ID`},
		"a misspelt key":       {azure(`, "container": ["a"]`, "", ""), "", `error: *did you mean "containers"`},
		"a misspelt parameter": {azure("", "", `, "operator": {"value": []}`), "", `error: *did you mean "operators"`},
		"an address for an ID": {azure("", "", `, "operators": {"value": ["me@example.com"]}`), "", "error: *is not an object ID"},
		"a bad name":           {azure("", "", `, "name": {"value": "My_App"}`), "", "error: *is not a letter and then"},
		"a quoted switch":      {azure(`, "write": "yes"`, "", ""), "", "error: *write must be true or false"},
		"one container":        {azure(`, "containers": "a"`, "", ""), "", "error: *containers must be a list"},
		"an event's case":      {azure(`, "events": ["blobcreated"]`, "", ""), "", "error: *is none of BlobCreated"},
		"an account twice":     {azure(`, "containers": ["a"]}, {PRODID`, "", ""), rule(""), "lists prod twice"},
		"another file":         {azure("", "", `, "appSettings": {"value": {"BLOBFERRY_CONFIG": "other.yaml"}}`), rule(""), "which is packed as blobferry.yaml"},
		"no value":             {`{"sources": [{PRODID}]}`, "", `error: *expected {"value"`},

		"buckets":        {"\uFEFFSourceBucketArns=arn:aws:s3:::x, arn:aws:s3:::a\r\n", "rules: [{from: 's3://a/', to: BACKUP/b}]", ""},
		"another bucket": {"SourceBucketArns=arn:aws:s3:::aa", "allow: {read: ['s3://a/']}", "does not list arn:aws:s3:::a"},
		"Azure on AWS":   {"# nothing", rule(""), "the stack subscribes to no events"},
		"a feed on AWS":  {"CheckpointAccount=backup", rule("followChangeFeed: true"), ""},
		"no checkpoint":  {"# nothing", rule("followChangeFeed: true"), "CheckpointAccount names no storage account"},
		"AWS's secret":   {"AzureConnectionArn=arn", "connections: [AZURE_STORAGE_CONNECTION_STRING]\n" + rule("backfillEvery: 1h"), ""},
	} {
		got := compare(t, test.parameters, test.configuration)
		want, refused := strings.CutPrefix(shorthand.Replace(test.want), "error: *")
		if !strings.Contains(got, want) || want == "" && got != "" || strings.Contains(got, "\n") || refused != strings.HasPrefix(got, "error: ") {
			t.Errorf("%s: got %q, want only %q", name, got, test.want)
		}
	}
}
