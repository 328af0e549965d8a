package e2e_test

import (
	"archive/zip"
	"debug/buildinfo"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/testbed"
)

func TestPackages(t *testing.T) {
	for name, want := range map[string]string{
		"dist/blobferry-azure.zip":  "[backfill/function.json 644 blobferry 755 bulk/function.json 644 eventgrid/function.json 644 follow/function.json 644 host.json 644 queue/function.json 644 servicebus/function.json 644 servicebusbulk/function.json 644]",
		"dist/blobferry-lambda.zip": "[bootstrap 755]",
	} {
		archive := must(zip.OpenReader(testbed.Root(name)))(t)
		var entries []string
		for _, file := range archive.File {
			entries = append(entries, fmt.Sprintf("%s %o", file.Name, file.Mode().Perm()))
		}
		if got := fmt.Sprint(entries); archive.Close() != nil || got != want {
			t.Errorf("%s holds %s, want %s", name, got, want)
		}
	}
	info := must(buildinfo.ReadFile(testbed.Root("dist/azure/blobferry")))(t).String()
	if !strings.Contains(info, "CGO_ENABLED=0") {
		t.Errorf("the Azure executable must be static:\n%s", info)
	}
}

func source(t *testing.T, path string) string {
	return string(must(os.ReadFile(testbed.Root(path)))(t))
}

func matches(pattern, text string) (found []string) {
	for _, m := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, m[len(m)-1])
	}
	slices.Sort(found)
	return slices.Compact(found)
}

func TestQueriesAskForWhatIsLogged(t *testing.T) {
	queries := source(t, "infra/azure/main.json") + source(t, "docs/operations.md")
	code := source(t, "handlers/cli/serve.go") + source(t, "handlers/azfunc/timer.go")
	for _, name := range []string{"report.go", "step.go", "turns.go", "changes.go", "rpo.go", "pause.go"} {
		code += source(t, "internal/pipeline/"+name)
	}
	lines, fields := matches(`(?:msg\)? ==|message has) ['"]([^'"]+)`, queries), matches(`\((?:job|line|j)\.(\w+)\)`, queries)
	patterns := strings.Join(matches(`FilterPattern: (.*)`, source(t, "infra/aws/template.yaml")), " ")
	lines, fields = append(lines, matches(`\$\.msg = "([^"]+)`, patterns)...), append(fields, matches(`\$\.(\w+)`, patterns)...)
	if len(lines) < 3 || len(fields) < 8 {
		t.Fatalf("found only %q and %q", lines, fields)
	}
	for _, name := range append(lines, fields...) {
		if !strings.Contains(code, `"`+name+`"`) {
			t.Errorf("a query asks for %q, which is never logged", name)
		}
	}
}

func TestTemplatesFunctionsAndCodeAgreeOnNames(t *testing.T) {
	asked := map[string]bool{}
	must(config.Load(func(name string) string { asked[name] = true; return "" }))(t)
	arm, aws := source(t, "infra/azure/main.json"), source(t, "infra/aws/template.yaml")
	const setting = `\b((?:BLOBFERRY|AZURE)_[A-Z_]+|(?:AzureWebJobsStorage|ServiceBusConnection)\w*)`
	for path, text := range map[string]string{"ARM": arm, "CloudFormation": aws, "local settings": source(t, "functions/local.settings.json")} {
		names := matches(setting, text)
		for _, name := range names {
			if !asked[name] {
				t.Errorf("%s sets %s, which the code never reads", path, name)
			}
		}
		if !slices.Contains(names, config.SettingQueue) {
			t.Errorf("%s does not set %s", path, config.SettingQueue)
		}
	}

	var folders []string
	for _, file := range must(filepath.Glob(testbed.Root("functions/*/function.json")))(t) {
		folders = append(folders, filepath.Base(filepath.Dir(file)))
		for _, name := range matches(`"connection": "(\w+)"|$`, string(must(os.ReadFile(file))(t))) {
			if name != "" && (!asked[name] || !strings.Contains(arm, `"`+name+"__")) {
				t.Errorf("%s uses the connection %s, which the code and the ARM template must both know", file, name)
			}
		}
		for _, name := range matches(`%(\w+)%`, string(must(os.ReadFile(file))(t))) {
			if name != config.SettingQueue {
				t.Errorf("%s listens on %s", file, name)
			}
		}
	}
	if served := matches(`\tfunction\("(\w+)"`, source(t, "handlers/azfunc/azfunc.go")); !slices.Equal(served, folders) {
		t.Errorf("the handler serves %v, and functions/ has %v", served, folders)
	}
	disabled := matches(`AzureWebJobs_(\w+)_Disabled`, arm)
	unknown := slices.ContainsFunc(disabled, func(name string) bool { return !slices.Contains(folders, name) })
	if unknown || !slices.Equal(disabled, []string{"bulk", app.ServiceBus, app.ServiceBus + "bulk"}) {
		t.Errorf("the ARM template disables %v", disabled)
	}
	for text, wants := range map[string][]string{
		arm:                    {`"defaultValue": "` + config.DefaultQueue + `"`, config.FailedSuffix + "'", config.PoisonSuffix + "'"},
		aws:                    {"Default: " + config.DefaultQueue, "}" + config.FailedSuffix, "RecursiveLoop: Allow", "ReportBatchItemFailures", "Handler: bootstrap", "cron(0 * * * ? *)"},
		source(t, "host.json"): {`"Function": "Warning"`, `"Host.Function.Console": "Information"`},
	} {
		for _, want := range wants {
			if !strings.Contains(text, want) {
				t.Errorf("a template lacks %q", want)
			}
		}
	}
}
