package cli

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/options"
	"github.com/blobferry/blobferry/internal/selector"
)

// Flags become a request's JSON, and that is read like any message: so a flag
// has a request's names, spellings and errors without any code of its own.

var wordStart = regexp.MustCompile(`([a-z])([A-Z])`)

func kebab(name string) string { return strings.ToLower(wordStart.ReplaceAllString(name, "$1-$2")) }

const (
	maxRateHelp     = "start at most this many `BLOBS` a second, in the whole run"
	concurrencyHelp = "blobs at once, each with up to 16 requests; one that waits for the service does not count"
)

// queuedOnly are the keys of a request that need a worker.
var queuedOnly = []string{"keepFor", "replyTo", "once"}

// requestOptions are the keys of a request that are flags.
func requestOptions() []options.Option {
	own := slices.DeleteFunc(events.RequestKeys(), func(key options.Option) bool {
		return !slices.Contains(append([]string{"recursive", "maxRate", "id"}, queuedOnly...), key.Name)
	})
	return append(options.Table(&job.Options{}, &selector.Filter{}), own...)
}

// addOptionFlags adds --to and the options that are named, or all that need no worker.
func addOptionFlags(cmd *cobra.Command, only ...string) {
	cmd.Flags().SortFlags = false
	cmd.Flags().StringArray("to", nil, "a destination, by its `URL` (repeatable)")
	addRequestFlags(cmd.Flags(), func(name string) bool {
		return slices.Contains(only, name) || len(only) == 0 && !slices.Contains(queuedOnly, name)
	})
}

func addRequestFlags(flags *pflag.FlagSet, wanted func(name string) bool) {
	for _, option := range requestOptions() {
		switch name := kebab(option.Name); {
		case !wanted(option.Name):
		case option.Type == options.Switch:
			flags.BoolP(name, map[string]string{"recursive": "r"}[name], false, option.Help)
		case option.Shape == options.Value:
			flags.String(name, "", option.Help)
			flags.Lookup(name).Annotations = map[string][]string{placeholder: {option.Word}}
		default:
			flags.StringArray(name, nil, option.Help+" (repeatable)")
			flags.Lookup(name).Annotations = map[string][]string{placeholder: {option.Word}}
		}
	}
}

// request is a request's fields, each already JSON.
type request map[string]json.RawMessage

func set[T string | []string | map[string]string](r request, name string, value T) {
	r[name], _ = json.Marshal(value) // text always encodes
}

// optionsFrom reads the flags that were given.
func optionsFrom(flags *pflag.FlagSet) (request, error) {
	r := request{}
	for _, option := range requestOptions() {
		flag := flags.Lookup(kebab(option.Name))
		if flag == nil || !flag.Changed {
			continue
		}
		list, repeatable := flag.Value.(pflag.SliceValue)
		switch {
		case !repeatable:
			set(r, option.Name, flag.Value.String())
		case option.Shape == options.Values:
			set(r, option.Name, list.GetSlice())
		default:
			pairs := map[string]string{}
			for _, pair := range list.GetSlice() {
				name, value, ok := strings.Cut(pair, "=")
				if _, repeated := pairs[name]; !ok || repeated {
					return nil, fmt.Errorf("--%s takes NAME=VALUE, once for each name", flag.Name)
				}
				pairs[name] = value
			}
			set(r, option.Name, pairs)
		}
	}
	return r, nil
}

// requestFrom builds a copy request of SOURCE [DESTINATION...] and the flags.
func requestFrom(flags *pflag.FlagSet, args []string) (request, error) {
	r, err := optionsFrom(flags)
	if err != nil {
		return nil, err
	}
	set(r, "source", args[0])
	if destinations := destinationsOf(flags, args); len(destinations) == 1 {
		set(r, "destination", destinations[0])
	} else if len(destinations) > 1 {
		set(r, "destination", destinations)
	}
	return r, nil
}

func destinationsOf(flags *pflag.FlagSet, args []string) []string {
	more, _ := flags.GetStringArray("to") // explain has no such flag
	return slices.DeleteFunc(slices.Concat(args[1:], more), isBlank)
}

func positionalDestinations(args []string) int {
	return len(slices.DeleteFunc(slices.Clone(args[1:]), isBlank))
}

func (r request) body() []byte {
	body, _ := json.Marshal(r) // its values are JSON already
	return body
}

func (r request) message() events.Message { return events.Decode(r.body())[0] }
