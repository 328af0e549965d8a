package cli

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/ops"
)

// pruning is the flags that ask for a prune, and guard it.
type pruning struct {
	wanted, yes, ignoresDelay bool
	guard                     job.Guard
	maxDeletes                int64
}

func (p *pruning) addFlags(cmd *cobra.Command, needs string) {
	cmd.Flags().BoolVar(&p.wanted, "delete-extras", false, "also delete destinations that have no source ("+needs+")")
	cmd.Flags().Int64Var(&p.maxDeletes, "max-deletes", 0, "delete nothing if there are more extras than this")
	cmd.Flags().BoolVar(&p.guard.AllowEmptySource, "allow-empty-source", false, "delete extras even if the source lists nothing")
	cmd.Flags().BoolVar(&p.ignoresDelay, "ignore-delete-after", false, "delete extras at once, even where a rule has deleteAfter")
	cmd.Flags().BoolVarP(&p.yes, "yes", "y", false, "do not ask before deleting")
}

func (p *pruning) read(cmd *cobra.Command) {
	if cmd.Flags().Changed("max-deletes") {
		p.guard.MaxDeletes = &p.maxDeletes
	}
}

// confirm asks before deleting. Without a yes, nothing is what has been done.
func (s *session) confirm(ctx context.Context, found ops.Extras, yes bool, nothing string) error {
	for _, pattern := range found.Unprotecting() {
		s.note(fmt.Sprintf("the exclude %q protects nothing in the destination", pattern))
	}
	say(s.Stderr, fmt.Sprintf("extras to delete: %d (%s); --dry-run lists them", found.Count, size(found.Bytes)))
	if found.Delayed > 0 {
		s.note(fmt.Sprintf("%d of them will wait out deleteAfter, and go only if they still have no source then; --ignore-delete-after deletes them now", found.Delayed))
	}
	return s.agree(ctx, yes || found.Count == 0, "delete", nothing)
}

// agree asks whether to do that to what has just been counted, unless it is agreed already.
func (s *session) agree(ctx context.Context, agreed bool, verb, nothing string) error {
	switch {
	case agreed:
		return nil
	case !s.atTerminal():
		return fmt.Errorf("%s: add --yes to %s them", nothing, verb)
	}
	return s.ask(ctx, strings.ToUpper(verb[:1])+verb[1:]+" them?", nothing)
}

func (s *session) atTerminal() bool {
	stdin, _ := s.Stdin.(*os.File)
	return isTerminal(stdin)
}

// ask fails, and says what has not been done, unless the answer is yes.
func (s *session) ask(ctx context.Context, question, nothing string) error {
	fmt.Fprint(s.Stderr, question+" [y/N] ")
	answered := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(s.Stdin).ReadString('\n')
		answered <- strings.ToLower(strings.TrimSpace(answer))
	}()
	select {
	case answer := <-answered:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-ctx.Done():
	}
	return failed(fault.New(code.Interrupted, "%s", nothing))
}
