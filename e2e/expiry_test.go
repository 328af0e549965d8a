package e2e_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/sas"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
)

const day = 24 * time.Hour

// sasUntil puts a SAS for a container into a setting, and returns its end as the product writes it.
func (w *world) sasUntil(setting, path string, permissions sas.ContainerPermissions, left time.Duration) string {
	w.check(w.azurite.CreateContainer(path))
	parent, _ := w.azurite.Container(path)
	end := time.Now().Add(left).UTC()
	_, query, _ := strings.Cut(must(parent.GetSASURL(permissions, end, nil))(w), "?")
	account, _, _ := strings.Cut(path, "/")
	w.env[setting] = fmt.Sprintf("BlobEndpoint=%s;SharedAccessSignature=%s", w.url(account), query)
	return end.Format(time.RFC3339)
}

func TestASASIsWarnedOfAWeekBeforeItExpires(t *testing.T) {
	w := newWorld(t, "connections: [SOURCE, TARGET]\n"+copyRule)
	soon := w.sasUntil("SOURCE", w.src(""), canRead, 6*day)
	w.sasUntil("TARGET", w.dst(""), canWrite, 8*day)
	warning := "the SAS in the setting SOURCE expires at " + soon

	checks, log := w.run(0, "doctor"), w.work()
	w.announce(w.put(w.src("a"), "x"))
	w.result(job.Copied, "")
	for _, text := range []string{checks, log.String(), w.host().Log.String()} {
		equal(w, "warnings in "+text, strings.Count(text, warning), 1)
		equal(w, "a warning of TARGET", strings.Contains(text, "setting TARGET"), false)
	}
}

func TestARefusalNamesTheSettingOfAnExpiredSAS(t *testing.T) {
	for _, setting := range []string{"SOURCE", "TARGET"} {
		t.Run(setting, func(t *testing.T) {
			w := newWorld(t, "connections: [SOURCE, TARGET]\nretry: {min: 1s, giveUpAfter: 1s}\n"+copyRule)
			w.connectBySAS(canRead, canWrite)
			path := map[string]string{"SOURCE": w.src(""), "TARGET": w.dst("")}[setting]
			refusal := "the SAS in the setting " + setting + " expired at " + w.sasUntil(setting, path, canWrite, -time.Hour)
			w.wantText(w.run(1, "doctor"), "fail    SAS in "+setting, refusal)
			w.work()
			w.announce(w.put(w.src("a"), "x"))
			equal(w, "code", w.result(job.Failed, refusal).Code, code.CredentialExpired)
			w.wantNoBlob(w.dst("a"))
		})
	}
}

func TestTheSASOfServiceBusIsWarnedOf(t *testing.T) {
	w := newWorld(t, "")
	w.useServiceBus()
	end := time.Now().Add(day)
	endpoint, _, _ := strings.Cut(serviceBus, ";")
	w.env["ServiceBusConnection"] = fmt.Sprintf("%s;SharedAccessSignature=SharedAccessSignature sr=a&sig=b&se=%d&skn=c;UseDevelopmentEmulator=true", endpoint, end.Unix())
	w.wantText(w.run(0, "doctor"), "the SAS in the setting ServiceBusConnection expires at "+end.UTC().Format(time.RFC3339))
}
