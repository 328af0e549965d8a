package cost_test

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/cost"
	"github.com/blobferry/blobferry/internal/object"
)

// Each request's price is a whole number of dollars, so a total can be checked by eye.
const table = `date: 2026-01-31
listPer10k: 70000
otherPer10k: 0
highPriority: {readPer10k: 500000, retrievalPerGB: 10}
tiers:
  Hot: {writePer10k: 10000, readPer10k: 0, retrievalPerGB: 0, storagePerGBMonth: 9}
  Cool: {writePer10k: 20000, readPer10k: 10000, retrievalPerGB: 1, storagePerGBMonth: 6}
  Cold: {writePer10k: 30000, readPer10k: 20000, retrievalPerGB: 2, storagePerGBMonth: 3}
  Archive: {writePer10k: 40000, readPer10k: 50000, retrievalPerGB: 3, storagePerGBMonth: 1}
`

const (
	gib = 1 << 30
	day = 24 * time.Hour
)

func estimateOf(t *testing.T, work ...cost.Work) *cost.Estimate {
	t.Helper()
	prices, err := cost.ParsePrices([]byte(table), "table")
	if err != nil {
		t.Fatal(err)
	}
	e := cost.NewEstimate(prices)
	for _, w := range work {
		e.Add(w)
	}
	return e
}

func TestEachKindOfWorkIsPriced(t *testing.T) {
	stored := func(tier object.Tier, size int64, days time.Duration) cost.Stored {
		return cost.Stored{Tier: tier, Bytes: size * gib, Age: days * day}
	}
	for name, c := range map[string]struct {
		work              cost.Work
		usd, early, thaws float64
		hours             int
	}{
		"a copy with no tier":      {work: cost.Work{Copied: stored(object.Hot, 2, 0), Transfers: 1}, usd: 1},
		"a copy by three blocks":   {work: cost.Work{Copied: stored(object.Cool, 2, 0), Transfers: 3, Writes: 1, To: object.Cold}, usd: 3 + 2 + 4*3},
		"a copy out of Archive":    {work: cost.Work{Copied: stored(object.Archive, 2, 0), Transfers: 1, To: object.Hot}, usd: 5 + 6 + 1, thaws: 11, hours: 15},
		"the same in a hurry":      {work: cost.Work{Copied: stored(object.Archive, 2, 0), Transfers: 1, HighPriority: true}, usd: 50 + 20 + 1, thaws: 70, hours: 1},
		"too large for one hour":   {work: cost.Work{Copied: stored(object.Archive, 10, 0), Transfers: 1, HighPriority: true}, usd: 50 + 100 + 1, thaws: 150, hours: 15},
		"a colder tier":            {work: cost.Work{Retiered: stored(object.Hot, 2, 0), To: object.Archive}, usd: 4},
		"colder, ten days early":   {work: cost.Work{Retiered: stored(object.Cool, 2, 20), To: object.Archive}, usd: 4 + 4, early: 4},
		"warmer, after its stay":   {work: cost.Work{Retiered: stored(object.Cold, 2, 90), To: object.Hot}, usd: 2 + 4},
		"rehydrated after 45 days": {work: cost.Work{Retiered: stored(object.Archive, 2, 45), To: object.Cool}, usd: 11 + 9, early: 9, thaws: 11, hours: 15},
		"a new Cold blob deleted":  {work: cost.Work{Removed: []cost.Stored{stored(object.Cold, 1, 0)}, Deletes: 1}, usd: 9, early: 9},
		"a clock that is behind":   {work: cost.Work{Removed: []cost.Stored{stored(object.Cold, 1, -3)}}, usd: 9, early: 9},
		"a Hot blob deleted":       {work: cost.Work{Removed: []cost.Stored{stored(object.Hot, 1, 0)}, Deletes: 1}},
	} {
		e := estimateOf(t, c.work)
		differs := func(got cost.Dollars, want float64) bool { return math.Abs(float64(got)-want) > 1e-9 }
		wrongPart := differs(e.EarlyDeletion.USD, c.early) || differs(e.Rehydration.USD, c.thaws)
		if wrongPart || differs(e.USD, c.usd) || e.Rehydration.Hours != c.hours {
			t.Errorf("%s: %+v", name, e)
		}
	}
}

func TestHighPriorityIsRationedByTheHour(t *testing.T) {
	hurried := cost.Work{Retiered: cost.Stored{Tier: object.Archive, Bytes: 9 * gib}, To: object.Hot, HighPriority: true}
	if hours := estimateOf(t, hurried, hurried, hurried).Rehydration.Hours; hours != 3 {
		t.Errorf("27 GiB take %d hours", hours)
	}
}

func TestAnEstimateAsJSON(t *testing.T) {
	e := estimateOf(t,
		cost.Work{Copied: cost.Stored{Tier: object.Archive, Bytes: gib / 3}, Transfers: 1, To: object.Cool, Looks: 2},
		cost.Work{Copied: cost.Stored{Tier: object.Hot, Bytes: 5}, Transfers: 1, To: object.Cool, Deletes: 1})
	e.AddListings(2)
	got, err := json.Marshal(e)
	const want = `{"operations":{"write":2,"read":2,"list":2,"other":2,"delete":1},"bytesByTier":{"Cool":357913946},` +
		`"rehydration":{"blobs":1,"bytes":357913941,"usd":6,"hours":15},"earlyDeletion":{"blobs":0,"bytes":0,"usd":0},` +
		`"usd":24,"prices":"table","pricesDate":"2026-01-31"}`
	if err != nil || string(got) != want {
		t.Errorf("%s, %v", got, err)
	}
}

func TestTheAssumedPricesSaySo(t *testing.T) {
	if prices := cost.Assumed(); prices.Origin != "an assumption" || prices.Date.IsZero() {
		t.Errorf("%+v", prices)
	}
}

func TestABadPriceFileNamesItsFault(t *testing.T) {
	for _, c := range []struct{ old, typed, want string }{
		{"listPer10k: 70000", "listPer10k: 0,05", `line 2: listPer10k: "0,05" is not a price`},
		{"listPer10k: 70000", "listPer10k: -1", "is not a price"},
		{"listPer10k: 70000", "listPer10k: NaN", "is not a price"},
		{"listPer10k: 70000", "listPer10k: Inf", "is not a price"},
		{"listPer10k: 70000", "listPer10k:", "listPer10k"},
		{"listPer10k: 70000\n", "", "listPer10k is missing"},
		{"otherPer10k", "othersPer10k", "othersPer10k"},
		{"retrievalPerGB: 2, ", "", "retrievalPerGB is missing"},
		{"  Cold:", "  Premium:", "Premium"},
		{"2026-01-31", "01/02/2026", "date"},
		{table, "", "expected keys and values"},
		{table, "- 1", "expected keys and values"},
	} {
		_, err := cost.ParsePrices([]byte(strings.Replace(table, c.old, c.typed, 1)), "file")
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: %v", c.typed, err)
		}
	}
}
