package cli

import (
	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/ops"
)

func (s *session) abort() *cobra.Command {
	var copyID, leaseID string
	cmd := &cobra.Command{
		Use:   "abort URL",
		Short: "Abort the pending copy into a blob or file",
		Long: `Abort the pending copy into a blob or file. The service leaves it empty. The job that
started the copy ends as aborted, and does not start it again.`,
		Example: "  blobferry abort https://backup.blob.core.windows.net/disks/big.vhd",
		Args:    takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			r := request{}
			set(r, "abort", args[0])
			set(r, "copyId", copyID)
			set(r, "leaseId", leaseID)
			runner, progress, err := s.newRunner(1)
			if err != nil {
				return err
			}
			jobs, err := runner.Jobs(r.message())
			if err != nil {
				return err
			}
			progress.begin(job.Abort)
			return progress.end(runner.Copy(cmd.Context(), jobs, ops.Extras{}))
		},
	}
	cmd.Flags().StringVar(&copyID, "copy-id", "", "abort only the copy with this `ID`")
	cmd.Flags().StringVar(&leaseID, "lease-id", "", "the `ID` of the destination's infinite lease")
	s.addJSONFlag(cmd)
	return cmd
}
