package e2e_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/sas"

	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

var (
	canRead  = sas.ContainerPermissions{Read: true, List: true}
	canWrite = sas.ContainerPermissions{Read: true, List: true, Write: true, Create: true, Delete: true}
)

func (w *world) connectBySAS(source, destination sas.ContainerPermissions) {
	w.env["SOURCE"] = fmt.Sprintf("BlobEndpoint=%s;SharedAccessSignature=%s", w.url("prod"), w.containerSAS(w.src(""), source))
	w.env["TARGET"] = fmt.Sprintf("BlobEndpoint=%s;SharedAccessSignature=%s", w.url("backup"), w.containerSAS(w.dst(""), destination))
}

func (w *world) wantNoAuthorizationHeader() {
	w.Helper()
	for _, e := range ofJobs(w.Seen()) {
		equal(w, "Authorization on "+e.URL.Path, e.Header.Get("Authorization"), "")
	}
}

func TestAccountsBySAS(t *testing.T) {
	w := newWorld(t, "connections: [SOURCE, TARGET]\n"+slowly+copyRule)
	w.connectBySAS(canRead, canWrite)
	w.host()
	for _, content := range []string{"small", large} {
		w.announce(w.put(w.src("a b"), content))
		w.result(job.Copied, "")
		w.wantBlob(w.dst("a b"), content)
	}
	w.wantNoAuthorizationHeader()
}

func TestCopyNeedsNothingButTwoSASURLs(t *testing.T) {
	w := newWorld(t, "")
	w.put(w.src("a"), "x")
	source, destination := "$SRC/a?"+w.containerSAS(w.src(""), canRead), "$DST/b?"+w.containerSAS(w.dst(""), canWrite)
	w.env = nil
	process := w.start("copy", source, destination)
	equal(w, "exit code", process.Wait(), 0)
	w.wantText(process.Printed(), "copied $SRC/a -> $DST/b (1 B, sync")
	w.wantBlob(w.dst("b"), "x")
}

// withEntra runs on an Azurite of its own in OAuth mode, with no key in any setting.
func withEntra(t *testing.T, configuration string) (*world, *testbed.Entra, *testbed.Certificate) {
	t.Parallel()
	certificate := must(testbed.NewCertificate(t.TempDir()))(t)
	oauth, entra := must(testbed.StartAzurite(certificate))(t), testbed.StartEntra(certificate)
	t.Cleanup(oauth.Kill)
	t.Cleanup(entra.Close)
	w := newWorldOn(t, oauth, "connections: [SOURCE, TARGET]\n"+configuration)
	delete(w.env, "AzureWebJobsStorage")
	delete(w.env, "AZURE_STORAGE_CONNECTION_STRING")
	w.env["SOURCE"], w.env["TARGET"] = "BlobEndpoint="+w.url("prod"), "BlobEndpoint="+w.url("backup")
	return w, entra, certificate
}

func TestManagedIdentity(t *testing.T) {
	w, entra, certificate := withEntra(t, slowly+copyRule)
	w.setenv(entra.ManagedIdentity())
	w.setenv([]string{
		"AzureWebJobsStorage__queueServiceUri=https://" + w.azurite.QueueAddress + "/prod",
		"AzureWebJobsStorage__credential=managedidentity", "AzureWebJobsStorage__clientId=" + testbed.ClientID,
	})
	w.check(w.azurite.CreateContainer(w.src("")))
	const count = 1000
	content := func(i int) string { return fmt.Sprint(i) + strings.Repeat(large, i%2) }
	batch := make([]string, count)
	w.check(fanout.Each(16, count, func(i int) error {
		upload, err := w.azurite.Put(w.src(fmt.Sprint(i)), []byte(content(i)), nil)
		batch[i] = w.created(upload).String()
		return err
	}))
	// The test's own queue client does not trust the certificate, so the log tells the outcome.
	delete(w.env, "BLOBFERRY_RESULTS_QUEUE")
	worker := w.start("work")
	for first := 0; first < count; first += 100 {
		submit := w.start("submit", "["+strings.Join(batch[first:first+100], ",")+"]")
		if submit.Wait() != 0 {
			t.Fatal(submit.Printed())
		}
	}
	w.until("the copies", func() bool { return strings.Count(worker.Printed(), "job finished") == count })
	equal(w, "copied", strings.Count(worker.Printed(), `"outcome":"copied"`), count)
	w.wantBlob(w.dst("998"), content(998))
	w.wantBlob(w.dst("999"), content(999))
	keys := 0
	for _, e := range w.Seen() {
		equal(w, "credential", e.Header.Get("Authorization"), "Bearer "+entra.Token)
		if e.URL.Query().Get("comp") == "userdelegationkey" {
			keys++
		}
	}
	equal(w, "user delegation keys", keys, 1)
	equal(w, "signer", must(url.Parse(w.lastCopy().Header.Get("X-Ms-Copy-Source")))(t).Query().Get("skoid"), testbed.ClientID)

	t.Run("a share takes the token", func(t *testing.T) {
		files := testbed.StartFiles(certificate)
		defer files.Close()
		files.Put("share/a", "x")
		w.env["SHARES"] = "FileEndpoint=" + files.Endpoint()
		status := w.start("status", "--connection", "SHARES", files.Endpoint()+"/share/a")
		if status.Wait() != 0 || !strings.Contains(status.Printed(), "present") {
			t.Error(status.Printed())
		}
	})
	t.Run("a public blob needs no role", func(t *testing.T) {
		parent, _ := w.azurite.Container("prod/public/")
		must(parent.Create(t.Context(), &container.CreateOptions{Access: new(container.PublicAccessTypeBlob)}))(t)
		w.put("prod/public/open", "for all")
		w.refuse(func(r *http.Request) bool {
			return r.Header.Get("Authorization") != "" && (r.Method == http.MethodPost || strings.Contains(r.URL.Path, "/public/"))
		}, 403, "AuthorizationPermissionMismatch")
		if public := w.start("copy", w.url("prod/public/open"), "$DST/"); public.Wait() != 0 {
			t.Error(public.Printed())
		}
		w.wantBlob(w.dst("open"), "for all")
		if missing := w.start("copy", w.url("prod/public/none"), "$DST/"); missing.Wait() != 1 || !strings.Contains(missing.Printed(), "grant") {
			t.Error(missing.Printed())
		}
	})
	t.Run("the token follows no redirect and reaches no web source", func(t *testing.T) {
		var requests, authorised atomic.Int64
		elsewhere := certificate.Serve(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			requests.Add(1)
			authorised.Add(int64(len(r.Header.Get("Authorization"))))
		}))
		defer elsewhere.Close()
		w.Use(func(r *http.Request, next testbed.Next) *http.Response {
			if strings.HasSuffix(r.URL.Path, "/moved") {
				return testbed.Reply(307, "", "Location", elsewhere.URL+r.URL.Path)
			}
			return next(r)
		})
		redirected := w.start("copy", "$SRC/moved", "$DST/a")
		if redirected.Wait() != 1 || !strings.Contains(redirected.Printed(), "redirect") || requests.Load() != 0 {
			t.Errorf("%d requests followed the redirect: %s", requests.Load(), redirected.Printed())
		}
		web := w.start("copy", "--dry-run", elsewhere.URL+"/files/a", "$DST/a")
		if web.Wait() != 0 || requests.Load() == 0 || authorised.Load() != 0 {
			t.Errorf("%d requests, with %d bytes of credentials: %s", requests.Load(), authorised.Load(), web.Printed())
		}
		if strings.Contains(worker.Printed()+redirected.Printed()+web.Printed(), entra.Token[len(entra.Token)-20:]) {
			t.Error("the token was printed")
		}
	})
}

func TestWebSource(t *testing.T) {
	w := newWorld(t, "")
	var authorised atomic.Bool
	web := httptest.NewServer(http.HandlerFunc(func(response http.ResponseWriter, r *http.Request) {
		authorised.CompareAndSwap(false, r.Header.Get("Authorization") != "")
		switch {
		case r.URL.Path == "/open/moved":
			http.Redirect(response, r, "/closed/a", http.StatusFound)
		case r.URL.RawQuery == "ticket=planted":
			fmt.Fprint(response, "from the web")
		default:
			http.NotFound(response, r)
		}
	}))
	defer web.Close()
	w.vars = append(w.vars, "$WEB", web.URL)
	w.configure("allow: {read: [$WEB/open/], write: [$DST/]}")
	w.SlowCopies(0)
	log := w.work()
	w.send(`{"source": "$WEB/open/a?ticket=planted", "destination": "$DST/a"}`)
	equal(w, "source", w.result(job.Copied, "").Source, web.URL+"/open/a")
	w.wantBlob(w.dst("a"), "from the web")
	for source, reason := range map[string]string{"open/moved": "redirect", "open/missing": "does not exist", "closed/a": "allow.read"} {
		w.send(`{"source": "$WEB/` + source + `", "destination": "$DST/b"}`)
		w.result(job.Failed, reason)
	}
	equal(w, "a credential reached the web server", authorised.Load(), false)
	equal(w, "the ticket was logged", strings.Contains(log.String(), "planted"), false)
}

// Azurite lets a container's SAS create its container, which the service does not.
func TestAMissingContainerIsNamedBeforeTheRefusalToCreateIt(t *testing.T) {
	w := newWorld(t, "")
	w.put(w.src("a"), "x")
	w.refuse(func(r *http.Request) bool { return r.Method == http.MethodPut && r.URL.Query().Has("restype") }, http.StatusForbidden, "AuthorizationFailure")
	result := w.copy(job.Failed, "", "$SRC/a", "$DST/")
	if !strings.HasPrefix(result.Reason, "the container "+w.name+" does not exist") {
		t.Errorf("got %s", result.Reason)
	}
}
