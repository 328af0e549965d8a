package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/blobferry/blobferry/internal/testbed"
)

// startWithRules times a command that only loads its configuration, and routes one event.
func (b *bed) startWithRules() {
	seconds := func(rules, destinations int) float64 {
		var text strings.Builder
		text.WriteString("rules:\n")
		for i := range rules {
			fmt.Fprintf(&text, "- from: https://prod.blob.core.windows.net/in/%d/\n  mirrorDeletes: true\n  to:\n", i)
			for k := range destinations {
				fmt.Fprintf(&text, "  - https://b%d.blob.core.windows.net/out/%d/\n", k, i)
			}
		}
		file := filepath.Join(b.scratch, "rules.yaml")
		check(os.WriteFile(file, []byte(text.String()), 0o600))
		loading := contender{fmt.Sprintf("%d rules, to %d", rules, destinations), func(string) *testbed.Process {
			return b.start(*program, nil, "explain", "--config", file, "https://prod.blob.core.windows.net/in/0/a")
		}}
		return medians([]contender{loading}, *runs, func(c contender) sample { return watch(c.start(""), nil) })[0].wall.Seconds()
	}
	few := seconds(100, 1)
	atMost("times as long with 1,000 rules as with 100", seconds(1000, 1)/few, 15)
	atMost("seconds with 16 destinations each", seconds(1000, 16), 1)
}
