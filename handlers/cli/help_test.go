package cli

import (
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func helpOf(t *testing.T, columns string, args ...string) string {
	t.Helper()
	var out strings.Builder
	env := func(name string) string { return map[string]string{"COLUMNS": columns}[name] }
	if exit := Run(t.Context(), Process{Args: append(args, "--help"), Env: env, Stdout: &out, Stderr: &out}); exit != 0 {
		t.Fatalf("%v exits with %d: %s", args, exit, &out)
	}
	return out.String()
}

func TestEveryHelpFitsTheScreenAndNamesItsValues(t *testing.T) {
	goType := regexp.MustCompile(`--[\w-]+ (string|stringArray|int|int64|duration)\b`)
	var check func(cmd *cobra.Command)
	check = func(cmd *cobra.Command) {
		for columns, width := range map[string]int{"": 80, "100": 100} {
			for line := range strings.SplitSeq(helpOf(t, columns, strings.Fields(cmd.CommandPath())[1:]...), "\n") {
				if len(line) > width || goType.MatchString(line) {
					t.Errorf("%s, in %d columns: %s", cmd.CommandPath(), width, line)
				}
			}
		}
		for _, sub := range cmd.Commands() {
			if !sub.Hidden {
				check(sub)
			}
		}
	}
	check(new(session).root())
}

func TestHelpPutsCommonFlagsFirstAndHidesIgnoredOnes(t *testing.T) {
	if help := helpOf(t, "", "copy"); !regexp.MustCompile(`(?s)\nFlags:\n  -r, --recursive .*--include GLOB .*\nConditions:`).MatchString(help) {
		t.Error(help)
	}
	if help := helpOf(t, "", "verify", "--delete-source"); strings.Contains(help, "--delete-source") {
		t.Error(help)
	}
}
