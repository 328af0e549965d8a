package deploy

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/tailscale/hujson"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/loose"
)

// Azure is the part of infra/azure/main.json's parameters that a configuration depends on.
type Azure struct {
	Sources, Destinations []Entry
	// HasOperators is set where the file says who they are, even if that is no one.
	HasOperators bool
	// Unheard is set where no alert would reach anyone.
	Unheard bool

	given loose.Node
}

// Entry is one account of sources or destinations.
type Entry struct {
	ID, SystemTopic     string
	Containers, Events  []string
	Write, Tags, Files  bool
	ChangeFeed, History bool

	account string
	list    string // the parameter that it is in
	index   int
}

// The two lists of entries.
const sources, destinations = "sources", "destinations"

// AzureNames are the template's parameters.
var AzureNames = strings.Fields(`sources destinations name location queue resultsQueue replyQueues scanTopics serviceBus alertEmail actionGroupIds maximumInstanceCount
	instanceMemoryMB appSettings operators producers subnetId resourceTags alwaysReady lagAlertSeconds runRetentionDays foundTopics foundRoles`)

// forms are those of the values that Resource Manager would refuse only halfway through a deployment.
var forms = map[string]struct {
	pattern *regexp.Regexp
	what    string
}{
	"name":       {regexp.MustCompile(`^[A-Za-z][A-Za-z0-9-]{1,17}$`), "a letter and then 1 to 17 letters, digits and hyphens"},
	"operators":  {objectID, "an object ID, as az ad user show --id NAME --query id prints it"},
	"producers":  {objectID, "an object ID, as az ad user show --id NAME --query id prints it"},
	"scanTopics": {regexp.MustCompile(`(?i)^/subscriptions/[^/\s]+/resourceGroups/[^/\s]+/providers/Microsoft\.EventGrid/topics/[^/\s]+$`), "the resource ID of a custom topic of Event Grid"},
	"subnetId":   {regexp.MustCompile(`(?i)^(/subscriptions/.+/virtualNetworks/[^/]+/subnets/[^/_]+)?$`), "the resource ID of a subnet with no _ in its name"},
}

var objectID = regexp.MustCompile(`(?i)^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

var allEvents = []string{"BlobCreated", "BlobDeleted", "BlobRenamed", "BlobTierChanged", "DirectoryDeleted", "DirectoryRenamed"}

var accountID = regexp.MustCompile(`(?i)^/subscriptions/[^/\s]+/resourceGroups/[^/\s]+/providers/Microsoft\.Storage/storageAccounts/([a-z0-9]+)$`)

// accountOf returns the name in a storage account's resource ID.
func accountOf(id string) (string, error) {
	if m := accountID.FindStringSubmatch(id); m != nil {
		return strings.ToLower(m[1]), nil
	}
	return "", fmt.Errorf("%s is not a storage account's resource ID, as az storage account show --name NAME --query id prints it", fault.Quote(id))
}

func readAzure(text string) (a *Azure, err error) {
	if standard, err := hujson.Standardize([]byte(text)); err == nil { // az takes comments
		text = string(standard)
	}
	a = &Azure{}
	a.given, err = loose.JSON(text)
	if err != nil {
		return nil, err
	}
	if a.given.Has("parameters") {
		a.given = a.given.Get("parameters")
	}
	for _, parameter := range a.given.Items {
		if err := checkParameter(parameter); err != nil {
			return nil, err
		}
	}
	a.HasOperators = a.given.Get("operators").Has("value")
	a.Unheard = !a.given.Get("alertEmail").Has("value") && len(a.given.Get("actionGroupIds").Get("value").Items) == 0
	a.Sources, err = readEntries(a.given, sources)
	if err != nil {
		return nil, fmt.Errorf("sources: %w", err)
	}
	a.Destinations, err = readEntries(a.given, destinations)
	if err != nil {
		return nil, fmt.Errorf("destinations: %w", err)
	}
	return a, nil
}

func checkParameter(parameter loose.Node) error {
	i := slices.IndexFunc(AzureNames, func(name string) bool { return strings.EqualFold(name, parameter.Key) })
	if i < 0 {
		return fmt.Errorf("the template has no parameter %s%s", fault.Quote(parameter.Key), loose.Suggest(parameter.Key, AzureNames))
	}
	for _, value := range parameter.Get("value").Elements() {
		if form, has := forms[AzureNames[i]]; has && value.Kind != loose.Null && !form.pattern.MatchString(value.Text) {
			return fmt.Errorf("%s: %s is not %s", AzureNames[i], fault.Quote(value.Text), form.what)
		}
	}
	return nil
}

// readEntries takes no loose spelling, since the template takes none.
func readEntries(given loose.Node, list string) (entries []Entry, err error) {
	parameter, ofSources := given.Get(list), list == sources
	if parameter.Get("value").Kind != loose.List {
		return nil, errors.New(`expected {"value": [{"id": "/subscriptions/..."}]}`)
	}
	keys := []string{"id", "containers", "tags", "files"}
	if ofSources {
		keys = append(keys, "write", "changeFeed", "events", "systemTopic")
	} else {
		keys = append(keys, "history")
	}
	for _, n := range parameter.Get("value").Items {
		for _, member := range n.Items {
			if !slices.ContainsFunc(keys, func(key string) bool { return strings.EqualFold(key, member.Key) }) {
				return nil, fmt.Errorf("unknown key %s%s", fault.Quote(member.Key), loose.Suggest(member.Key, keys))
			}
		}
		e := Entry{Write: !ofSources, list: list, index: len(entries)}
		if wrong, is := errors.AsType[*json.UnmarshalTypeError](json.Unmarshal([]byte(n.Text), &e)); is && wrong.Field != "" {
			return nil, fmt.Errorf("%s must be %s", strings.ToLower(wrong.Field), map[reflect.Kind]string{
				reflect.Bool: "true or false, with no quotes", reflect.Slice: "a list", reflect.String: "text",
			}[wrong.Type.Kind()])
		}
		e.account, err = accountOf(e.ID)
		if err != nil {
			return nil, err
		}
		if e.Events == nil && ofSources {
			e.Events = allEvents
		}
		if i := slices.IndexFunc(e.Events, func(event string) bool { return !slices.Contains(allEvents, event) }); i >= 0 {
			return nil, fmt.Errorf("events: %s is none of %s", fault.Quote(e.Events[i]), strings.Join(allEvents, ", "))
		}
		if ofSources && len(e.Containers) > maxFiltered {
			return nil, fmt.Errorf("%s has more than %d containers; leave containers out to take them all", e.account, maxFiltered)
		}
		entries = append(entries, e)
	}
	return entries, nil
}

// maxFiltered is the most values that an event subscription's filters take.
const maxFiltered = 25

// Settings implements Parameters.
func (a *Azure) Settings() map[string]string {
	settings := map[string]string{}
	for _, setting := range a.given.Get("appSettings").Get("value").Items {
		settings[setting.Key] = setting.Text
		if strings.HasPrefix(setting.Text, "@Microsoft.KeyVault(") {
			settings[setting.Key] = unknown
		}
	}
	settings[config.SettingStorage+"__accountName"] = standIn
	settings[config.SettingQueue] = a.given.Get("queue").Get("value").Text
	settings[config.SettingResultsQueue] = cmp.Or(a.given.Get("resultsQueue").Get("value").Text, settings[config.SettingResultsQueue])
	return settings
}
