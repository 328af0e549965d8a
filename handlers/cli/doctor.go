package cli

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/doctor"
	"github.com/blobferry/blobferry/internal/fault"
)

func (s *session) doctor() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check the configuration, queues, credentials and permissions",
		Long: `Check the configuration, the queues, the change feeds that rules follow, and each permission
that the rules and allow need, and say how to fix what is missing. It writes nothing. It checks
the identity that it runs as, which on a laptop is not the function's.`,
		Example: "  blobferry doctor --config blobferry.yaml",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			var checks []doctor.Check
			if a, err := s.load(); err != nil {
				checks = []doctor.Check{doctor.Failed(fault.Or(code.NotConfigured, err))}
				checks[0].Name = "configuration"
			} else {
				checks = doctor.Examine(cmd.Context(), a)
			}
			if s.json {
				printJSON(s.Stdout, map[string][]doctor.Check{"checks": checks})
			} else {
				var rows [][]string
				for _, check := range checks {
					rows = append(rows, []string{string(check.Status), check.Name})
					if check.Detail != "" {
						rows = append(rows, []string{"", "  " + check.Detail})
					}
				}
				printTable(s.Stdout, []string{"STATUS", "CHECK"}, rows)
			}
			if slices.ContainsFunc(checks, func(check doctor.Check) bool { return check.Status == doctor.Fail }) {
				return failed(errReported)
			}
			return nil
		},
	}
	s.addJSONFlag(cmd)
	return cmd
}
