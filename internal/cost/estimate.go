package cost

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/object"
)

// Stored is a blob as it is kept now. The zero Stored is none.
type Stored struct {
	Tier  object.Tier
	Bytes int64
	Age   time.Duration // in that tier
}

// Work is what a job would do for one destination.
type Work struct {
	// Copied is the source of a copy into the tier To, which takes Transfers requests that read and write.
	Copied    Stored
	Transfers int64
	// Retiered would go to the tier To in place.
	Retiered Stored
	To       object.Tier
	// Removed are the blobs that would be deleted or overwritten.
	Removed                []Stored
	Writes, Looks, Deletes int64 // besides the transfers
	HighPriority           bool
	// KeptFor is how long the blob would stay in the tier To, before it is deleted or goes back. Zero is for good.
	KeptFor time.Duration
}

// Estimate is what some work would be billed, but for egress, the queue, the function and storage from then on.
type Estimate struct {
	Operations Operations `json:"operations"`
	// BytesByTier is what each tier would gain.
	BytesByTier   map[object.Tier]int64 `json:"bytesByTier"`
	Rehydration   Rehydration           `json:"rehydration"`
	EarlyDeletion Charge                `json:"earlyDeletion"`
	USD           Dollars               `json:"usd"`
	Prices        string                `json:"prices"`
	PricesDate    string                `json:"pricesDate"`

	prices  Prices
	hurried int64 // the bytes that would be rehydrated with high priority
}

// Operations are counted as the service bills them. A delete is free.
type Operations struct {
	Write  int64 `json:"write"`
	Read   int64 `json:"read"`
	List   int64 `json:"list"`
	Other  int64 `json:"other"`
	Delete int64 `json:"delete"`
}

// Charge is a part of the total, and the blobs that it is for.
type Charge struct {
	Blobs int64   `json:"blobs"`
	Bytes int64   `json:"bytes"`
	USD   Dollars `json:"usd"`
}

// Rehydration is what would leave Archive, and the longest that the service says that takes.
type Rehydration struct {
	Charge
	Hours int `json:"hours"`
}

// Dollars are written to a millionth, so that no error of adding shows.
type Dollars float64

// MarshalJSON implements json.Marshaler.
func (d Dollars) MarshalJSON() ([]byte, error) {
	return strconv.AppendFloat(nil, math.Round(float64(d)*1e6)/1e6, 'f', -1, 64), nil
}

func (d Dollars) String() string {
	if d > 0 && d < 0.005 {
		return "under $0.01"
	}
	return fmt.Sprintf("$%.2f", float64(d))
}

const (
	gigabyte = 1 << 30
	day      = 24 * time.Hour
	// High priority is within an hour only for a blob of under 10 GB, and an account gets 10 GiB of it an hour.
	standardHours, highPriorityBytes, highPriorityPerHour = 15, 10_000_000_000, 10 * gigabyte
)

// leastStay is how long a blob is billed for in a tier, however soon it leaves.
var leastStay = map[object.Tier]time.Duration{object.Cool: 30 * day, object.Cold: 90 * day, object.Archive: 180 * day}

// NewEstimate is that of no work.
func NewEstimate(prices Prices) *Estimate {
	return &Estimate{BytesByTier: map[object.Tier]int64{}, Prices: prices.Origin, PricesDate: prices.Date.Format(time.DateOnly), prices: prices}
}

func (e *Estimate) pricesOf(tier object.Tier) *tierPrices {
	return cmp.Or(e.prices.tiers[tier], e.prices.tiers[object.Hot])
}

// AddListings adds requests that list.
func (e *Estimate) AddListings(requests int64) {
	e.Operations.List += requests
	e.USD += per10k(requests, e.prices.listPer10k)
}

// Add adds one job's work.
func (e *Estimate) Add(w Work) {
	to, writes := cmp.Or(w.To, object.Hot), w.Writes // with no tier, a copy gets its account's default
	if w.Transfers > 0 {
		e.read(w.Copied, w.Transfers, w.HighPriority)
		e.BytesByTier[to] += w.Copied.Bytes
		writes += w.Transfers
	}
	if from := w.Retiered; from != (Stored{}) {
		// Going colder is billed as a write to the new tier, and going warmer as a read from the old.
		if leastStay[to] < leastStay[from.Tier] {
			e.read(from, 1, w.HighPriority)
		} else {
			writes++
		}
		e.BytesByTier[to] += from.Bytes
		e.leave(from)
	}
	for _, removed := range w.Removed {
		e.leave(removed)
	}
	if w.KeptFor > 0 && (w.Transfers > 0 || w.Retiered != Stored{}) {
		e.takeBack(w, to)
	}
	e.Operations.Write += writes
	e.Operations.Other += w.Looks
	e.Operations.Delete += w.Deletes
	e.USD += per10k(writes, e.pricesOf(to).writePer10k) + per10k(w.Looks, e.prices.otherPer10k)
}

func (e *Estimate) takeBack(w Work, tier object.Tier) {
	e.leave(Stored{Tier: tier, Bytes: w.Copied.Bytes + w.Retiered.Bytes, Age: w.KeptFor})
	if w.Transfers > 0 {
		e.Operations.Delete++
		return
	}
	e.Operations.Write++
	e.USD += per10k(1, e.pricesOf(w.Retiered.Tier).writePer10k)
}

// KeepForWarning says what a promotion for a while is charged for leaving a tier early, or "" if nothing.
func KeepForWarning(tier object.Tier, keepFor time.Duration, inPlace bool) string {
	var warnings []string
	if keepFor > 0 && keepFor < leastStay[tier] {
		warnings = append(warnings, fmt.Sprintf("%s bills each blob for %d days, so taking it back sooner is charged as an early deletion", tier, leastStay[tier]/day))
	}
	if keepFor > 0 && inPlace {
		warnings = append(warnings, "a blob that is promoted in place can be charged an early deletion from its former tier, "+
			"and its least stay there begins anew when it returns; a promotion by copy has neither")
	}
	return strings.Join(warnings, "; ")
}

func (e *Estimate) read(from Stored, requests int64, highPriority bool) {
	prices, archived := e.pricesOf(from.Tier), from.Tier == object.Archive
	if archived && highPriority {
		prices = &e.prices.highPriority
	}
	usd := per10k(requests, prices.readPer10k) + Dollars(float64(from.Bytes)/gigabyte*prices.retrievalPerGB)
	e.Operations.Read += requests
	e.USD += usd
	if !archived {
		return
	}
	e.Rehydration.add(from, usd)
	if highPriority {
		e.hurried += from.Bytes
	}
	if !highPriority || from.Bytes >= highPriorityBytes {
		e.Rehydration.Hours = max(e.Rehydration.Hours, standardHours)
	}
	e.Rehydration.Hours = max(e.Rehydration.Hours, 1+int(e.hurried/highPriorityPerHour))
}

// leave charges the days that a blob has yet to stay in its tier.
func (e *Estimate) leave(blob Stored) {
	left := leastStay[blob.Tier] - max(0, blob.Age)
	if left <= 0 {
		return
	}
	usd := Dollars(float64(blob.Bytes) / gigabyte * e.pricesOf(blob.Tier).storagePerGBMonth * float64(left) / float64(30*day))
	e.EarlyDeletion.add(blob, usd)
	e.USD += usd
}

func (c *Charge) add(blob Stored, usd Dollars) {
	c.Blobs, c.Bytes, c.USD = c.Blobs+1, c.Bytes+blob.Bytes, c.USD+usd
}

func per10k(requests int64, price float64) Dollars {
	return Dollars(float64(requests) * price / 10_000)
}
