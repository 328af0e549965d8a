package cli

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
)

func (s *session) history() *cobra.Command {
	var folder string
	cmd := &cobra.Command{
		Use:   "history URL",
		Short: "List the versions that a blob's replica has held",
		Long: `List each version that a replica has held, the earliest first and the present one last, with the URL
at which its content is now. URL is a source blob or its replica. Times are in UTC.`,
		Example: "  blobferry history https://prod.blob.core.windows.net/photos/2025/a.jpg",
		Args:    takes(1, 1),
		RunE:    func(cmd *cobra.Command, args []string) error { return s.runHistory(cmd.Context(), args[0], folder) },
	}
	cmd.Flags().StringVar(&folder, "history", "", "the `URL` that copy --history was given, for a replica that is no rule's")
	s.addJSONFlag(cmd)
	return cmd
}

func (s *session) runHistory(ctx context.Context, address, folderAddress string) error {
	runner, _, err := s.newRunner(1)
	if err != nil {
		return err
	}
	at, err := parseBlob(runner.Config, address)
	if err != nil {
		return err
	} else if at.Snapshot+at.Version != "" {
		return fmt.Errorf("%s is a snapshot or version; name the blob itself", at)
	}
	folder, err := parseFolder(runner.Config, "--history", folderAddress)
	if err != nil {
		return err
	}
	versions, err := runner.Versions(ctx, at, folder)
	if err != nil {
		return failed(err)
	}
	var rows [][]string
	for _, v := range versions {
		until := "now"
		if v.Until != nil {
			until = moment(*v.Until)
		}
		if s.json {
			printJSON(s.Stdout, v)
		}
		rows = append(rows, []string{moment(v.From), until, string(v.State), size(v.Size), cmp.Or(v.URL, "missing from the history")})
	}
	if !s.json {
		printTable(s.Stdout, []string{"FROM", "UNTIL", "STATE", "SIZE", "CONTENT"}, rows)
	}
	return nil
}

// parseFolder reads a flag's URL, which names its account. It gives the zero Location for no text.
func parseFolder(cfg *config.Config, flag, address string) (location.Location, error) {
	if address == "" {
		return location.Location{}, nil
	}
	at, err := cfg.Endpoints.Parse(address)
	if err != nil {
		return at, fault.Or(code.InvalidRequest, fmt.Errorf("%s: %w", flag, err))
	}
	cfg.Trust(at)
	return at.AsPrefix(), nil
}
