package cli

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/selector"
)

// What a shell, or the habit of another tool, makes of a command line.

func (s *session) note(text string) { say(s.Stderr, "note: "+fault.Redact(text)) }

// mayBeBlank are the flags whose absence cannot widen what is deleted or archived.
var mayBeBlank = []string{"id", "lease-id", "timeout", "deadline", "method", "rehydrate-priority", "broker", "file", "reply-to"}

func isBlank(text string) bool { return strings.TrimSpace(text) == "" }

// blankOf names the first argument or flag that was given as empty text, or returns "".
func blankOf(flags *pflag.FlagSet, args []string) (name string) {
	if i := slices.IndexFunc(args, isBlank); i >= 0 {
		return fmt.Sprint("argument ", i+1)
	}
	flags.Visit(func(flag *pflag.Flag) {
		values := []string{flag.Value.String()}
		if list, ok := flag.Value.(pflag.SliceValue); ok {
			values = list.GetSlice()
		}
		if name == "" && slices.ContainsFunc(values, isBlank) && !slices.Contains(mayBeBlank, flag.Name) {
			name = "--" + flag.Name
		}
	})
	return name
}

// checkBlanks catches an unset shell variable.
func (s *session) checkBlanks(cmd *cobra.Command, args []string, destructive bool) error {
	switch name := blankOf(cmd.Flags(), args); {
	case name == "":
	case destructive:
		return errBlank(name)
	default:
		s.note(name + " is empty, and was left out")
	}
	return nil
}

func errBlank(name string) error {
	return fmt.Errorf("%s is empty, and this command deletes or archives: is a shell variable unset? Leave it out if nothing is meant", name)
}

func destroys(r *events.Request) bool {
	deletes := r.Options.DeleteSource || r.Options.ReplaceIncompatible || r.DeleteExtras
	return deletes || r.Options.Tier == object.Archive
}

// checkInlineBlanks is checkBlanks for JSON that was typed as an argument. In a file,
// a program may well write empty text for what it leaves unset.
func checkInlineBlanks(messages []events.Message) error {
	for _, message := range messages {
		members, _ := loose.JSON(message.Text) // it has been read once
		for _, member := range members.Items {
			blank := member.Kind == loose.Scalar && isBlank(member.Text) && !slices.Contains(mayBeBlank, kebab(member.Key))
			if blank && message.Request != nil && destroys(message.Request) {
				return errBlank(member.Key)
			}
		}
	}
	return nil
}

var secondPair = regexp.MustCompile(`[;,]\s*[A-Za-z_]\w*=`)

// checkTyped refuses or remarks on what the text of a request shows by itself.
func (s *session) checkTyped(cmd *cobra.Command, args []string, message events.Message, prunes bool) error {
	if message.Request == nil && !prunes {
		return nil
	}
	if err := s.checkBlanks(cmd, args, prunes || destroys(message.Request)); err != nil || message.Request == nil {
		return err
	}
	o, filter := message.Request.Options, message.Request.Filter
	for _, destination := range message.Request.Destinations {
		if warning := config.LiteralBraces(destination); warning != "" {
			s.note(warning)
		}
	}
	for name, value := range o.Metadata {
		if at := secondPair.FindStringIndex(value); at != nil {
			s.note(fmt.Sprintf("the metadata %s has the one value %q; for two, write --metadata '%s=%s' --metadata '%s'",
				name, value, name, value[:at[0]], strings.TrimSpace(value[at[0]+1:])))
		}
	}
	for _, pattern := range slices.Concat(filter.Include, filter.Exclude) {
		list := selector.AsList(pattern)
		if list != pattern {
			s.note(fmt.Sprintf("globs are separated by semicolons, as in %q; only an exclude is also read so with commas", list))
		}
		for _, glob := range selector.Globs(list) {
			if !strings.ContainsAny(glob, `/\`) && glob != "**" {
				s.note(fmt.Sprintf("%q matches at the top only; %q matches at any depth", glob, "**/"+glob))
			}
		}
	}
	return nil
}
