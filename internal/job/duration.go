package job

import (
	"fmt"
	"strings"
	"time"
)

// ShowDuration writes 72h and 90d, where Go would write 72h0m0s and 2160h0m0s.
func ShowDuration(d time.Duration) string {
	const day = 24 * time.Hour
	if d > 3*day && d%day == 0 {
		return fmt.Sprintf("%dd", d/day)
	}
	return strings.Replace(strings.Replace(d.String(), "m0s", "m", 1), "h0m", "h", 1)
}
