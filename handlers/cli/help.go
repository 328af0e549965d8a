package cli

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/mitchellh/go-wordwrap"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"
)

// flagGroups are the sections of a command's flags, in order. The first also takes every flag that none names, after its own.
var flagGroups = []struct{ title, names string }{
	{"Flags", "at recursive dry-run wait wait-timeout tier delete-source keep-for overwrite from to yes json"},
	{"Choosing and naming blobs", "include exclude older-than newer-than min-size max-size source-tier files-from match as"},
	{"Deleting extras", "delete-extras max-deletes allow-empty-source ignore-delete-after"},
	{"Copy options", "preserve-tier rehydrate-priority metadata tags copy-tags method blob-type deadline delete-snapshots replace-incompatible " +
		"preserve-file-properties encryption-scope seal-blob legal-hold immutability-policy-until immutability-policy-mode source-content-md5 lease-id timeout"},
	{"Conditions", "if-match if-none-match if-modified-since if-unmodified-since if-tags " +
		"source-if-match source-if-none-match source-if-modified-since source-if-unmodified-since source-if-tags"},
	{"Global flags", "config connection broker help version"},
}

// manyFlags is how many still read well as one list.
const manyFlags = 12

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}

// hide keeps flags that a command ignores, and other spellings, out of its help. They are still accepted.
func hide(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		cmd.Flags().Lookup(name).Hidden = true
	}
}

// screenWidth is $COLUMNS or the terminal's, within what reads well.
func screenWidth(p Process) int {
	const usual, narrowest, widest = 80, 50, 110
	width, _ := strconv.Atoi(p.Env("COLUMNS"))
	if file, ok := p.Stdout.(*os.File); ok && width <= 0 {
		width, _, _ = term.GetSize(int(file.Fd())) // 0 if it is no terminal
	}
	if width <= 0 {
		return usual
	}
	return min(max(width, narrowest), widest)
}

// helpPage writes a command's help in lines of at most width.
type helpPage struct {
	out   io.Writer
	width int
}

func (h helpPage) print(cmd *cobra.Command, _ []string) {
	var paragraphs []string
	for paragraph := range strings.SplitSeq(cmp.Or(cmd.Long, cmd.Short+"."), "\n\n") {
		paragraphs = append(paragraphs, h.wrap(paragraph, 0, "\n"))
	}
	fmt.Fprintln(h.out, strings.Join(paragraphs, "\n\n"))
	usage := cmd.UseLine()
	if cmd.HasAvailableSubCommands() {
		usage = cmd.CommandPath() + " COMMAND [flags]"
	}
	h.section("Usage", "  "+h.wrap(usage, 6, "\n")+"\n")
	h.section("Examples", h.examples(cmd.Example))
	for _, group := range append(cmd.Groups(), &cobra.Group{Title: "Commands"}) {
		h.section(group.Title, h.commands(cmd, group.ID))
	}
	for i, flags := range groupFlags(cmd) {
		h.section(flagGroups[i].title, flags.FlagUsagesWrapped(h.width))
	}
}

func (h helpPage) section(title, body string) {
	if body != "" {
		fmt.Fprintf(h.out, "\n%s:\n%s", title, body)
	}
}

// wrap ends each line but the last with lineEnd, and indents the next.
func (h helpPage) wrap(text string, indent int, lineEnd string) string {
	room := max(1, h.width-indent-len(lineEnd))
	wrapped := wordwrap.WrapString(strings.Join(strings.Fields(text), " "), uint(room))
	return strings.ReplaceAll(wrapped, "\n", lineEnd+strings.Repeat(" ", indent))
}

// examples continues long commands as a shell does, so that they can be pasted.
func (h helpPage) examples(text string) (wrapped string) {
	for command := range strings.Lines(strings.ReplaceAll(text, "\\\n", " ")) {
		wrapped += "  " + h.wrap(command, 6, " \\\n") + "\n"
	}
	return wrapped
}

func (h helpPage) commands(parent *cobra.Command, group string) (list string) {
	const nameWidth = 11
	for _, cmd := range parent.Commands() {
		if cmd.GroupID == group && cmd.IsAvailableCommand() {
			list += fmt.Sprintf("  %-*s%s\n", nameWidth, cmd.Name(), h.wrap(cmd.Short, 2+nameWidth, "\n"))
		}
	}
	return list
}

// groupFlags has a set for each of flagGroups.
func groupFlags(cmd *cobra.Command) []*pflag.FlagSet {
	var left []*pflag.Flag
	cmd.InheritedFlags() // adds them to Flags
	cmd.Flags().VisitAll(func(flag *pflag.Flag) { left = append(left, withWord(*flag)) })
	isShort := len(left) <= manyFlags
	sets := make([]*pflag.FlagSet, len(flagGroups))
	for i, group := range flagGroups {
		sets[i] = &pflag.FlagSet{}
		target := sets[i]
		if isShort && i < len(flagGroups)-1 {
			target = sets[0]
		}
		for name := range strings.FieldsSeq(group.names) {
			if at := slices.IndexFunc(left, func(flag *pflag.Flag) bool { return flag.Name == name }); at >= 0 {
				target.AddFlag(left[at])
				left = slices.Delete(left, at, at+1)
			}
		}
	}
	for _, flag := range left {
		sets[0].AddFlag(flag)
	}
	return sets
}

// placeholder is the annotation of a flag that has the word for its value.
const placeholder = "placeholder"

// typeWords stand for the value of a flag that has no word of its own.
var typeWords = map[string]string{"int": "COUNT", "int64": "COUNT", "duration": "DURATION"}

// worded is a value whose type is a word for help, which is where pflag takes that from.
type worded struct {
	pflag.Value
	word string
}

func (w worded) Type() string { return w.word }

func withWord(flag pflag.Flag) *pflag.Flag {
	word := cmp.Or(strings.Join(flag.Annotations[placeholder], ""), typeWords[flag.Value.Type()])
	if word == "" {
		return &flag
	}
	if flag.DefValue == "[]" || flag.DefValue == "0s" {
		flag.DefValue = "" // pflag knows an empty default by the value's type
	}
	flag.Value = worded{flag.Value, word}
	return &flag
}
