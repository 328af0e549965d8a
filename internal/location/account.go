package location

import (
	"cmp"
	"regexp"
	"strings"
)

const publicCloud = "core.windows.net"

// azureHost gives the account, the service and the cloud. The accounts behind
// managed disks are the only ones with a hyphen.
var azureHost = regexp.MustCompile(`^([a-z0-9]+|md-[a-z0-9-]+?)(?:-(?:secondary|microsoftrouting|internetrouting))*(?:\.z\d+)?(?:\.privatelink)?\.(blob|dfs|file)\.` +
	`(?:(core\.(?:windows\.net|usgovcloudapi\.net|chinacloudapi\.cn))|storage\.azure\.net(?::8443)?)$`)

// AzureAccount returns the account of an HTTPS endpoint on one of Azure's own hosts.
func AzureAccount(endpoint string) (account string, ok bool) {
	account, _, ok = azureHome(endpoint)
	return account, ok
}

func azureHome(endpoint string) (account, cloud string, ok bool) {
	host, secure := strings.CutPrefix(endpoint, "https://")
	if m := azureHost.FindStringSubmatch(host); secure && m != nil {
		return m[1], cmp.Or(m[3], publicCloud), true
	}
	return "", "", false
}

// home names the account whatever host reaches it, and the cloud or emulator in
// which that name is unique.
func (l Location) home() (account, realm string) {
	if account, cloud, ok := azureHome(l.Endpoint); ok {
		return account, cloud
	}
	_, rest, _ := strings.Cut(l.Endpoint, "://")
	host, path, _ := strings.Cut(rest, "/")
	switch {
	case l.Account != "":
		return l.Account, publicCloud
	case path != "":
		return strings.TrimSuffix(path, "-secondary"), host
	}
	return l.Endpoint, ""
}

// AccountAddress tells apart what can be slow or down by itself: an account's service, a bucket or a web server.
func (l Location) AccountAddress() string {
	if l.Service == S3 {
		return "s3://" + l.Container
	}
	return l.Endpoint
}

// AccountName is how logs and metrics name that.
func (l Location) AccountName() string {
	if !l.Service.Azure() {
		return l.AccountAddress()
	}
	account, _ := l.home()
	return account
}

// AccountID is equal for the locations in one service of one account, under any of its hosts.
type AccountID struct {
	service        Service
	account, realm string
}

// AccountID returns l's.
func (l Location) AccountID() AccountID {
	account, realm := l.home()
	return AccountID{l.Service, account, realm}
}

// SameAccount reports whether both have one AccountID.
func (l Location) SameAccount(other Location) bool {
	if l.Service != other.Service || l.Endpoint == other.Endpoint {
		return l.Service == other.Service
	}
	return l.AccountID() == other.AccountID()
}

// SameContainer reports whether both are in one container, under any host of its account.
func (l Location) SameContainer(other Location) bool {
	return l.Container == other.Container && l.SameAccount(other)
}

// SameBlob is SameObject under any host of the account and any spelling that the service resolves.
func (l Location) SameBlob(other Location) bool {
	return l.SameContainer(other) && l.Stored(l.Name, false) == other.Stored(other.Name, false)
}

// Via returns l under the host of other, if both are of one account.
func (l Location) Via(other Location) Location {
	if l.SameAccount(other) {
		l.Endpoint, l.Account = other.Endpoint, other.Account
	}
	return l
}

// Origin is what a Stamp names a source by. A web server may choose the content by the query.
func (l Location) Origin() string {
	account, _ := l.home()
	switch l.Service {
	case Web:
		return l.URL(l.Query)
	case File:
		return strings.Map(foldCase, "file/"+account+"/"+l.Container+"/"+l.Name)
	case S3:
		return "s3/" + l.Container + "/" + l.Name
	default:
		return "blob/" + account + "/" + l.Container + "/" + l.Name
	}
}

// TakesConditions reports a source whose version the service can pin a copy to. A
// managed disk's export refuses conditions, and cannot change while it is open.
func (l Location) TakesConditions() bool {
	return l.Service == Blob && !strings.HasPrefix(l.Endpoint, "https://md-")
}
