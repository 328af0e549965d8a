package route

import "testing"

const openAccounts = `
allow: {read: [PROD/, 'https://example.com/'], write: [PROD/, VAULT/, BACKUP/, SHARES/]}
rules:
  - {name: photos, from: PROD/photos/, to: BACKUP/photos/, include: "**/*.jpg", mirrorDeletes: true}
  - {name: docs, from: PROD/docs/, to: BACKUP/docs/}`

func TestRequests(t *testing.T) {
	cfg := load(t, openAccounts)
	for body, want := range map[string][]string{
		copyRequest("PROD/c/x/a b", "VAULT/d/in/"):           {"copy PROD/c/x/a%20b VAULT/d/in/a%20b"},
		copyRequest("/prod/c/a", "/vault/d/b"):               {"copy PROD/c/a VAULT/d/b"},
		copyRequest("PROD/a.txt", "VAULT/b.txt"):             {"copy PROD/$root/a.txt VAULT/$root/b.txt"},
		copyRequest("PROD/c/a", "SHARES/s"):                  {"copy PROD/c/a SHARES/s/a"},
		copyRequest("https://example.com/a.iso", "VAULT/d/"): {"copy https://example.com/a.iso VAULT/d/a.iso"},

		`{"source": "PROD/c/a", "destination": ["VAULT/d/", "VAULT/e/"]}`:                       {"copy PROD/c/a VAULT/d/a", "copy PROD/c/a VAULT/e/a"},
		`{"source": "PROD/c/a", "destination": ["VAULT/d/", "VAULT/e/"], "deleteSource": true}`: {"copy PROD/c/a VAULT/d/a VAULT/e/a"},
		`{"source": "PROD/c/logs", "destination": "VAULT/d", "recursive": true}`:                {"tree PROD/c/logs/ VAULT/d/"},
		`{"source": "PROD/c", "tier": "Cold", "recursive": true}`:                               {"tree PROD/c/"},
		`{"rule": "photos", "source": "PROD/photos/a.jpg"}`:                                     {"copy PROD/photos/a.jpg BACKUP/photos/a.jpg"},
		`{"rule": "photos", "source": "PROD/photos/2025", "recursive": true}`:                   {"tree PROD/photos/2025/ BACKUP/photos/2025/"},
		`{"rule": "photos", "recursive": true, "deleteExtras": true}`:                           {"tree PROD/photos/ BACKUP/photos/", "prune PROD/photos/ BACKUP/photos/"},
	} {
		wantJobs(t, cfg, body, want...)
	}
}

func TestRefusedRequests(t *testing.T) {
	cfg := load(t, openAccounts)
	for body, cause := range map[string]string{
		copyRequest("PROD/c/", "VAULT/d/"):                  "ask for recursive",
		copyRequest("PROD/c/a", "VAULT/archive"):            "could be a container or a blob of the root container",
		copyRequest("PROD/c/a", "VAULT/"):                   "names no container",
		copyRequest("PROD/c/12:00", "SHARES/s/"):            "a file share cannot hold",
		copyRequest("https://example.com/a/b/", "VAULT/d/"): "the source has no name",

		`{"source": "PROD/c/a", "destination": ["VAULT/d/", "VAULT/d/a"]}`:                    "repeats or overlaps",
		`{"source": "PROD/c/", "destination": ["VAULT/d/", "VAULT/d/x/"], "recursive": true}`: "repeats or overlaps",
		`{"source": "PROD/c/", "destination": "PROD/c/backup/", "recursive": true}`:           "would feed itself",
		`{"source": "PROD/c/a", "destination": "VAULT/d/", "include": "*"}`:                   "need recursive",
		`{"source": "PROD/c/a", "destination": "BACKUP/photos/", "deleteSource": true}`:       "could delete the moved blob",
		`{"abort": "VAULT/d/"}`:                                     "is a prefix",
		`{"rule": "foto", "recursive": true}`:                       "no rule named",
		`{"rule": "docs", "recursive": true, "deleteExtras": true}`: "mirrorDeletes: true",
		`{"rule": "photos", "source": "PROD/photos/a.png"}`:         "matches no include pattern",
		`{"rule": "docs", "source": "PROD/docs/a?sig=PLANTED"}`:     "a rule takes no SAS",
	} {
		wantRefusal(t, cfg, body, cause)
	}
}

func TestAllowDoesNotBindTheOperator(t *testing.T) {
	cfg, body := load(t, "{}"), copyRequest("PROD/c/a", "VAULT/d/")
	wantRefusal(t, cfg, body, "add its prefix to allow.read")
	if routing, err := Operator(cfg, decode(t, body)); err != nil || len(routing.Tasks) != 1 {
		t.Errorf("got %+v, %v", routing, err)
	}
}
