package cli

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/options"
	"github.com/blobferry/blobferry/internal/selector"
)

var update = flag.Bool("update", false, "write the manual's generated tables")

var generated = regexp.MustCompile(`(?s)<!-- generated: ([\w ]+) -->\n.*?<!-- end -->`)

func cell(text string) string {
	return strings.NewReplacer("|", `\|`, "*", `\*`, "`", "").Replace(text)
}

// keyRows leaves out the copy options unless they are wanted, since they have a page of their own.
func keyRows(prefix string, keys []options.Option, withOptions bool) (rows string) {
	for _, key := range keys {
		if key.Type == options.Hidden || isCopyOption(key.Name) && prefix == "" && !withOptions {
			continue
		}
		value := key.Word
		if key.Shape == options.Values && key.Type != options.Object {
			value += "..."
		}
		if key.Type != options.Object || key.Shape == options.Values {
			rows += fmt.Sprintf("|`%s`|%s|\n", strings.TrimSuffix(prefix+key.Name+": "+value, ": "), cell(key.Help))
		} else {
			rows += keyRows(prefix+key.Name+".", key.Keys, true)
		}
	}
	return rows
}

func isCopyOption(name string) bool {
	return slices.ContainsFunc(options.Table(&job.Options{}, &selector.Filter{}), func(o options.Option) bool { return kebab(o.Name) == kebab(name) })
}

func commandsBelow(parent *cobra.Command) (commands []*cobra.Command) {
	for _, cmd := range parent.Commands() {
		if !cmd.Hidden && !cmd.HasSubCommands() {
			commands = append(commands, cmd)
		}
		commands = append(commands, commandsBelow(cmd)...)
	}
	return commands
}

// commandSections explains a flag where it first appears, and only names it from then on.
func commandSections(root *cobra.Command) (text string) {
	explained := map[string]bool{}
	for _, cmd := range commandsBelow(root) {
		text += fmt.Sprintf("\n### `%s`\n\n%s.\n", strings.TrimSuffix(strings.TrimPrefix(cmd.UseLine(), "blobferry "), " [flags]"), cmd.Short)
		var list string
		var asAbove []string
		for _, flags := range groupFlags(cmd) {
			flags.VisitAll(func(flag *pflag.Flag) {
				word, usage := pflag.UnquoteUsage(flag)
				if !slices.Contains([]string{"", "0", "false", "[]"}, flag.DefValue) {
					usage += " (default " + flag.DefValue + ")"
				}
				line := fmt.Sprintf("- `%s`: %s\n", strings.TrimSpace("--"+flag.Name+" "+word), cell(usage))
				switch {
				case flag.Hidden, isCopyOption(flag.Name), root.PersistentFlags().Lookup(flag.Name) != nil:
				case explained[line]:
					asAbove = append(asAbove, "`--"+flag.Name+"`")
				default:
					list, explained[line] = list+line, true
				}
			})
		}
		if len(asAbove) > 0 {
			list += "- " + strings.Join(asAbove, ", ") + "\n"
		}
		if list != "" {
			text += "\n" + list
		}
	}
	return text
}

func defaults() string {
	p, show := job.DefaultPolicy(), job.ShowDuration
	return fmt.Sprintf("By default `syncLimit` is %s, `blockSize` %s, `poll` %s to %s, `retry` %s to %s with `giveUpAfter` %s, `emptyBlobGrace` %s and `warnAfter` %s.\n",
		size(p.SyncLimit), size(p.BlockSize), show(p.Poll.Min), show(p.Poll.Max), show(p.Retry.Min), show(p.Retry.Max), show(p.GiveUpAfter), show(p.EmptyGrace), show(p.WarnAfter))
}

func TestTheReferenceIsWhatTheCodeHas(t *testing.T) {
	const head = "|key|meaning|\n|---|---|\n"
	rules := config.Keys()[slices.IndexFunc(config.Keys(), func(key options.Option) bool { return key.Name == "rules" })]
	tables := map[string]string{
		"commands": commandSections(new(session).root()),
		"document": head + keyRows("", config.Keys(), true),
		"defaults": defaults(),
		"rule":     head + keyRows("", rules.Keys, false),
		"options":  head + keyRows("", options.Table(&job.Options{}, &selector.Filter{}), true),
		"request":  head + keyRows("", events.RequestKeys(), false),
		"result":   head + keyRows("", options.ResultKeys, true),
	}
	for _, page := range []string{"commands", "configuration", "options", "messages"} {
		path := "../../docs/" + page + ".md"
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		want := generated.ReplaceAllStringFunc(string(text), func(block string) string {
			name := generated.FindStringSubmatch(block)[1]
			defer delete(tables, name)
			return "<!-- generated: " + name + " -->\n" + tables[name] + "\n<!-- end -->"
		})
		if *update {
			err = os.WriteFile(path, []byte(want), 0o600)
		} else if want != string(text) {
			err = fmt.Errorf("docs/%s.md is out of date: run go test ./handlers/cli -update", page)
		}
		if err != nil {
			t.Error(err)
		}
	}
	for name := range tables {
		t.Errorf("no page has the table %s", name)
	}
}
