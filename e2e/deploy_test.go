package e2e_test

import (
	"archive/zip"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azqueue/v2"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

// TestFromCloneToProduction runs the README's own commands. az is a fake, and Azure's hosts lead to Azurite.
func TestFromCloneToProduction(t *testing.T) {
	w, entra, _ := withEntra(t, "")
	tunnel, dir := w.azurite.Tunnel(), t.TempDir()
	defer tunnel.Close()
	write := func(name, text string) {
		w.check(os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		w.check(os.WriteFile(filepath.Join(dir, name), []byte(text+"\n"), 0o600))
	}
	for _, account := range []string{"prod", "backup"} {
		write("answers/storage account show --name "+account, "/subscriptions/s/resourceGroups/g/providers/Microsoft.Storage/storageAccounts/"+account)
		w.check(w.azurite.CreateContainer(account + "/photos"))
	}
	write("answers/deployment group create", "the-app")
	write("answers/deployment group show", "AzureWebJobsStorage__accountName=prod BLOBFERRY_QUEUE="+w.name)
	queues := &azqueue.ClientOptions{ClientOptions: pinned}
	queues.Transport = entra.Client() // it trusts the certificate
	must(must(azqueue.NewQueueClientFromConnectionString(w.azurite.ConnectionString(testbed.Prod, w.Address), w.name, queues))(t).Create(w.Context(), nil))(t)
	w.check(os.Mkdir(filepath.Join(dir, "bin"), 0o700))
	for name, target := range map[string]string{"bin/az": "infra/testdata/cli", "bin/blobferry": "dist/azure/blobferry", "infra": "infra", "dist": "dist", "Makefile": "Makefile"} {
		w.check(os.Symlink(testbed.Root(target), filepath.Join(dir, name)))
	}
	shell := func(commands string) string {
		cmd := exec.Command("bash", "-ec", commands)
		cmd.Dir = dir
		process := must(testbed.Start(cmd, append(entra.ManagedIdentity(), "AZURE_CLIENT_ID="+testbed.ClientID, "HTTPS_PROXY="+tunnel.URL,
			"PATH="+dir+"/bin:"+os.Getenv("PATH"), "BLOBFERRY=bin/blobferry", "STRICT=1")...))(t)
		if process.Wait() != 0 {
			t.Fatalf("%s:\n%s", commands, process.Printed())
		}
		return process.Printed()
	}

	steps := regexp.MustCompile("(?s)```sh\n(bin/blobferry init .*?)\nmake (deploy-azure [^\n]*)\n.*?(bin/blobferry doctor)").FindStringSubmatch(source(t, "README.md"))
	w.wantText(shell(steps[1]), "wrote blobferry.yaml", "wrote parameters.json", "make deploy-azure", "blobferry doctor")
	deployed := shell("make --assume-old=package-azure " + steps[2]) // other tests are running that package
	checks := shell(strings.Join(matches(`export \S+`, deployed), "\n") + "\n" + steps[3])
	w.wantText(checks, "ok      storage queue "+w.name, "ok      rule photos: write https://backup.blob.core.windows.net/photos/")
	equal(w, "warnings in "+checks, strings.Count(checks, "warn"), 0)

	uploaded := must(zip.OpenReader(filepath.Join(dir, "uploaded.zip")))(t)
	defer uploaded.Close()
	equal(w, "the uploaded rules", string(must(fs.ReadFile(uploaded, "blobferry.yaml"))(t)), string(must(os.ReadFile(filepath.Join(dir, "blobferry.yaml")))(t)))
}

func TestInit(t *testing.T) {
	w := newWorld(t, "")
	const id = "/subscriptions/s/resourceGroups/g/providers/Microsoft.Storage/storageAccounts/"
	const prod, backup = "https://prod.blob.core.windows.net/", "https://backup.blob.core.windows.net/"
	w.env = nil
	in := func(dir string, code int, args ...string) string {
		return w.run(code, append(args, "--config", filepath.Join(dir, "rules.yaml"))...)
	}
	for _, pair := range [][2]string{
		{prod, backup}, {prod + "2026", backup + "null"}, {prod + "photos/a%20%22b%22%20%23c:%20'd'%0A", backup + "photos/%C3%A9?sv=1&sig=planted"},
		{"https://prod.file.core.windows.net/share", "https://backup.file.core.windows.net/share"}, {"abfss://data@prod.dfs.core.windows.net/raw", backup + "raw"},
	} {
		dir, urls := t.TempDir(), []string{"init", "--from", pair[0], "--to", pair[1]}
		w.wantText(in(dir, 0, urls...), "wrote "+dir+"/rules.yaml", "--from-id \"$(az storage account show --name prod ")
		w.wantText(in(dir, 0, append(urls, "--from-id", `"`+id+"prod\"\r", "--to-id", id+"backup")...), "wrote "+dir+"/parameters.json")
		w.wantText(in(dir, 0, "preflight", dir+"/parameters.json"), "gives it what it needs")
		written := string(must(os.ReadFile(dir + "/rules.yaml"))(t))
		equal(w, "the SAS was written", strings.Contains(written, "planted"), false)

		// Each suggestion loads once its # is taken away, but for the move, which excludes the mirror.
		w.env = map[string]string{"BLOBFERRY_CONFIG": regexp.MustCompile(`(?m)^( *)# (include|tier|mirrorDeletes|maxDeletes|allow|  read|  write):`).ReplaceAllString(written, "$1$2:")}
		w.wantText(w.run(0, "preflight", dir+"/parameters.json"), "gives it what it needs")
		w.env = nil
	}

	dir := t.TempDir()
	for want, args := range map[string][]string{
		"give both":                         {"--from", prod + "a"},
		"--from-id is empty":                {"--from", prod + "a", "--to", backup + "b", "--from-id", ""},
		"would not load":                    {"--from", prod + "a", "--to", prod + "a/b"},
		"names no container":                {"--from", prod, "--to", backup + "b"},
		"--to-id must be the resource ID":   {"--from", prod + "a", "--to", backup + "b", "--from-id", id + "prod"},
		"--from-id must be the resource ID": {"--from", prod + "a", "--to", backup + "b", "--from-id", id + "backup", "--to-id", id + "prod"},
	} {
		w.wantText(in(dir, 2, append([]string{"init"}, args...)...), want)
	}
	w.check(os.WriteFile(dir+"/parameters.txt", []byte("mine"), 0o600))
	w.wantText(in(dir, 2, "init", "--from", "s3://bucket", "--to", backup+"b"), "nothing was written, because "+dir+"/parameters.txt exists")
	equal(w, "files", len(must(os.ReadDir(dir))(t)), 1)
	equal(w, "the user's file", string(must(os.ReadFile(dir+"/parameters.txt"))(t)), "mine")
	w.wantText(in(dir, 0, "init", "--from", "s3://bucket", "--to", backup+"b", "--parameters", dir+"/aws.txt"), "make deploy-aws")
	w.wantText(in(dir, 2, "preflight", dir+"/aws.txt"), "fill in AzureTenantId")

	zipped := testbed.Root("dist/blobferry-lambda.zip")
	w.wantText(in(dir, 2, "pack", zipped, dir+"/rules.yaml"), "ends in .zip")
	w.check(os.WriteFile(dir+"/rules.yaml", []byte("connections: [A, B]\nrulez: []"), 0o600))
	w.wantText(in(dir, 2, "pack", zipped, dir+"/app.zip"), `did you mean "rules"`)
}

func TestInitOffersAHistory(t *testing.T) {
	w := newWorld(t, "")
	const id = "/subscriptions/s/resourceGroups/g/providers/Microsoft.Storage/storageAccounts/"
	const source, kept = "https://prod.blob.core.windows.net/photos/", "https://backup.blob.core.windows.net/photos-history/"
	w.env = nil
	start := func(dir string, more ...string) string {
		return w.run(0, append([]string{
			"init", "--config", dir + "/rules.yaml", "--from", source, "--to", "https://backup.blob.core.windows.net/photos/", "--from-id", id + "prod", "--to-id", id + "backup",
		}, more...)...)
	}
	offered, taken := t.TempDir(), t.TempDir()
	w.wantText(start(offered), "an overwrite cannot be undone", "--history "+kept)
	w.wantText(string(must(os.ReadFile(offered+"/rules.yaml"))(t)), `# history: "`+kept)

	equal(w, "it is offered again", strings.Contains(start(taken, "--history", kept), "cannot be undone"), false)
	w.wantText(w.run(0, "explain", source+"a.jpg", "--config", taken+"/rules.yaml"), "is kept in "+kept)
	w.wantText(w.run(0, "preflight", taken+"/parameters.json", "--config", taken+"/rules.yaml"), "gives it what it needs")
}

func TestInitOffersAlwaysReadyAndPreflightFixes(t *testing.T) {
	w, dir := newWorld(t, ""), t.TempDir()
	const id = "/subscriptions/s/resourceGroups/g/providers/Microsoft.Storage/storageAccounts/"
	rules, parameters := dir+"/rules.yaml", dir+"/parameters.json"
	start := []string{"init", "--config", rules, "--from", "https://prod.blob.core.windows.net/a", "--to", "https://backup.blob.core.windows.net/b"}
	w.env = nil
	w.wantText(w.run(0, start...), "minutes to wake", "--always-ready 1")
	w.run(0, append(start, "--from-id", id+"prod", "--to-id", id+"backup", "--always-ready", "2")...)
	written := func() string { return strings.Join(strings.Fields(string(must(os.ReadFile(parameters))(t))), "") }
	w.wantText(written(), `"alwaysReady":{"value":2}`)

	w.check(os.WriteFile(rules, []byte("rules: [{from: 'https://prod.blob.core.windows.net/new', to: 'https://backup.blob.core.windows.net/b', deleteSource: true}]"), 0o600))
	before := written()
	w.run(1, "preflight", parameters, "--config", rules)
	equal(w, "the parameters without --fix", written(), before)
	w.wantText(w.run(0, "preflight", parameters, "--config", rules, "--fix"), `added "new" to "containers" in the entry of prod in sources`, `set "write": true`, "gives it what it needs")
	w.wantText(written(), `["a","new"]`, `"write":true`, `"alwaysReady":{"value":2}`)
	w.wantText(w.run(0, "preflight", parameters, "--config", rules, "--fix"), "was not changed")
}

func asksAboutTheAccount(r *http.Request) bool { return r.URL.Query().Get("restype") == "account" }

func TestDoctorWarnsOfFlushesUnderAHierarchicalNamespace(t *testing.T) {
	w := newWorld(t, copyRule)
	w.put(w.src("a"), "x")
	equal(w, "a warning for a flat account", strings.Contains(w.run(0, "doctor"), "close=true"), false)
	w.Use(func(r *http.Request, next testbed.Next) *http.Response {
		response := next(r)
		if asksAboutTheAccount(r) {
			response.Header.Set("X-Ms-Is-Hns-Enabled", "true")
		}
		return response
	})
	w.wantText(w.run(0, "doctor"), "flushed without close=true", "backfillEvery")
}

// A token with only a data role may not ask about the account.
func TestDoctorFindsAHierarchicalNamespaceInAListing(t *testing.T) {
	w := newWorld(t, copyRule)
	w.check(w.azurite.CreateContainer(w.src("")))
	w.refuse(asksAboutTheAccount, 403, "AuthorizationPermissionMismatch")
	w.wantText(w.run(0, "doctor"), "it is unknown whether the account has a hierarchical namespace")
	w.put(w.src("a"), "x")
	equal(w, "a warning for a flat account", strings.Contains(w.run(0, "doctor"), "close=true"), false)
	w.Use(func(r *http.Request, next testbed.Next) *http.Response {
		response := next(r)
		if r.URL.Query().Get("comp") != "list" {
			return response
		}
		listing := string(must(io.ReadAll(response.Body))(t))
		return testbed.Reply(response.StatusCode, strings.ReplaceAll(listing, "<Properties>", "<Properties><ResourceType>file</ResourceType>"), "Content-Type", "application/xml")
	})
	w.wantText(w.run(0, "doctor"), "the account has a hierarchical namespace, where")
}

func TestAScheduleStartsBackfillsOnLambda(t *testing.T) {
	w := newWorld(t, onLambda+"rules: [{name: daily, from: $SRC/, to: $DST/, backfillEvery: 24h}]")
	w.put(w.src("lost"), "x")
	f := w.lambda()
	const tick = `{"version":"0","id":"1","detail-type":"Scheduled Event","source":"aws.events","time":"2026-01-05T%s:00:00Z","detail":{}}`
	must(f.invoke(fmt.Sprintf(tick, "01")))(t)
	equal(w, "messages at one o'clock", w.depth(""), 0)
	w.send(fmt.Sprintf(tick, "00"))
	f.mapQueue()
	w.drained()
	w.wantBlob(w.dst("lost"), "x")
}

func TestOneWorkerCanKeepTheSchedule(t *testing.T) {
	w := newWorld(t, "rules: [{from: $SRC/, to: $DST/, backfillEvery: 1h}]")
	w.put(w.src("lost"), "x")
	out := w.work()
	w.until("the warning", func() bool { return strings.Contains(out.String(), "one worker with --schedule") })
	w.work("--schedule")
	w.results(2)
	w.wantBlob(w.dst("lost"), "x")
}

func TestStatusAndFailedOnSQS(t *testing.T) {
	w := newWorld(t, "")
	w.onAWS()
	run := func(args ...string) string {
		process := w.start(append(args, "--broker", "sqs")...)
		equal(w, "exit code", process.Wait(), 0)
		return process.Printed()
	}
	w.put(w.src("a"), "x")
	run("submit", "$SRC/a", "$DST/a", "--id", "refused")
	w.check(w.open(w.name).Send(w.Context(), []byte("[]"), time.Minute))
	w.wantText(run("status", "--json"), fmt.Sprintf(`{"queue":%q,"depth":2,`, w.name))
	received := must(w.open(w.name).Receive(w.Context(), 1, time.Second))(t)
	equal(w, "deliveries, after status has looked", received[0].Count, 1)

	worker := w.start("work", "--broker", "sqs")
	w.result(job.Failed, "not allowed")
	worker.Terminate()
	for i := range 11 { // more than one receive gives
		w.check(w.open(w.name+"-failed").Send(w.Context(), fmt.Appendf(nil, `{"id": "redriven%d", "abort": "x"}`, i), 0))
	}
	for range 2 {
		listed := run("failed", "list")
		w.wantText(listed, "refused", "add its prefix to allow.read")
		equal(w, "redriven entries", strings.Count(listed, "redriven"), 11)
	}
	w.configure(allowAll)
	w.wantText(run("failed", "retry", "refused"), "sent 1 back")
	w.start("work", "--broker", "sqs")
	w.result(job.Copied, "")
	w.wantBlob(w.dst("a"), "x")
	equal(w, "entries left", w.depth("-failed"), 11)
}
