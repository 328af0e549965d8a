package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/blobferry/blobferry/internal/loose"
)

// otherCommands are AzCopy's, rclone's and the shell's, with what does the same here.
var otherCommands = map[string]string{
	"cp":             "blobferry copy SOURCE DESTINATION",
	"copyto":         "blobferry copy SOURCE DESTINATION",
	"sync":           "blobferry copy SOURCE/ DESTINATION/ --recursive, which copies only what differs; add --delete-extras to delete what has no source",
	"move":           moveCommand,
	"moveto":         moveCommand,
	"mv":             moveCommand,
	"rename":         moveCommand,
	"check":          "blobferry verify SOURCE/ DESTINATION/",
	"settier":        tierCommand,
	"set-properties": tierCommand,
	"jobs":           "blobferry runs list, or blobferry failed list",
	"login":          "az login, whose sign-in blobferry uses",
}

const (
	moveCommand = "blobferry copy SOURCE DESTINATION --delete-source"
	tierCommand = "blobferry copy URL --tier Cool"
)

// otherFlags are AzCopy's and rclone's, with what does the same here.
var otherFlags = map[string]string{
	"include-pattern": "--include '**/*.jpg'", "exclude-pattern": "--exclude '**/*.tmp'",
	"include-path": "--include 'folder/**'", "exclude-path": "--exclude folder",
	"include-after": "--source-if-modified-since TIME", "include-before": "--source-if-unmodified-since TIME",
	"min-age": "--older-than", "max-age": "--newer-than",
	"block-blob-tier": "--tier", "page-blob-tier": "--tier", "azureblob-access-tier": "--tier",
	"s2s-preserve-access-tier": "--preserve-tier", "s2s-preserve-blob-tags": "--copy-tags", "blob-tags": "--tags NAME=VALUE",
	"preserve-smb-info": "--preserve-file-properties", "preserve-smb-permissions": "--preserve-file-properties", "cpk-by-name": "--encryption-scope",
	"ignore-existing": "--overwrite never", "no-clobber": "--overwrite never", "update": "--overwrite ifSourceNewer", "ignore-times": "--overwrite always",
	"transfers": "--concurrency", "output-type": "--json", "max-delete": "--max-deletes", "backup-dir": "--history URL",
	"list-of-files": "--files-from", "files-from-raw": "--files-from", "delete-destination": "--delete-extras", "remove-source-files": "--delete-source",
}

// addHabits makes each of otherCommands an error that shows ours.
func addHabits(root *cobra.Command) {
	for name, ours := range otherCommands {
		root.AddCommand(&cobra.Command{
			Use: name, Hidden: true, DisableFlagParsing: true,
			RunE: func(*cobra.Command, []string) error { return fmt.Errorf("there is no command %s; use %s", name, ours) },
		})
	}
}

func explainFlag(cmd *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	if ours, known := otherFlags[unknown.GetSpecifiedName()]; known {
		return fmt.Errorf("%w; use %s", err, ours)
	}
	var names []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) { names = append(names, "--"+flag.Name) })
	return fmt.Errorf("%w%s", err, loose.Suggest(unknown.GetSpecifiedName(), names))
}
