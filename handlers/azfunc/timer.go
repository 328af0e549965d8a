package azfunc

import (
	"time"

	"github.com/blobferry/blobferry/internal/loose"
)

// firstHour is the earliest hour that a timer's invocation stands for. The host makes
// up for any number of missed hours with one invocation.
func firstHour(timer []byte, now time.Time) time.Time {
	n, _ := loose.JSON(string(timer)) // a timer that says nothing is on time
	status, first := n.Get("ScheduleStatus"), now
	known := false
	for field, later := range map[string]time.Duration{"Last": time.Hour, "Next": 0} {
		if at, err := loose.Time(status.Get(field)); err == nil && at.Unix() > 0 {
			known = true
			if at.Add(later).Before(first) {
				first = at.Add(later)
			}
		}
	}
	if late, _ := loose.Bool(n.Get("IsPastDue")); late && !known {
		return time.Time{} // any hour may have been missed
	}
	return first
}
