// Package cost estimates what a run would be billed. It does no I/O.
package cost

import (
	_ "embed"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/object"
)

// Prices are in US dollars.
type Prices struct {
	Date time.Time
	// Origin is where they came from.
	Origin                  string
	listPer10k, otherPer10k float64
	tiers                   map[object.Tier]*tierPrices
	highPriority            tierPrices
}

type tierPrices struct{ writePer10k, readPer10k, retrievalPerGB, storagePerGBMonth float64 }

// pricedTiers are those of the table. Any other is priced as Hot.
var pricedTiers = []object.Tier{object.Hot, object.Cool, object.Cold, object.Archive}

//go:embed prices.yaml
var assumed []byte

// Assumed returns the table that is built in.
func Assumed() Prices {
	prices, err := ParsePrices(assumed, "an assumption")
	if err != nil {
		panic(err) // a test reads it
	}
	return prices
}

// ParsePrices reads a table in the form of prices.yaml. It must be whole, so that no assumed price is mixed in unseen.
func ParsePrices(raw []byte, origin string) (Prices, error) {
	p := Prices{Origin: origin, tiers: map[object.Tier]*tierPrices{}}
	err := p.read(raw)
	if line := loose.LineOf(err); line > 0 {
		err = fmt.Errorf("line %d: %w", line, err)
	}
	return p, err
}

func (p *Prices) read(raw []byte) error {
	text, err := loose.Text(raw)
	if err != nil {
		return err
	}
	root, err := loose.YAML(text)
	if err != nil {
		return err
	}
	var tiers []loose.Field
	for _, tier := range pricedTiers {
		t := &tierPrices{}
		p.tiers[tier] = t
		tiers = append(tiers, loose.Field{Name: string(tier), Read: allOf(append(t.readFields(),
			loose.Into("writePer10k", &t.writePer10k, price), loose.Into("storagePerGBMonth", &t.storagePerGBMonth, price))...)})
	}
	return allOf(
		loose.Into("date", &p.Date, loose.Time), loose.Into("listPer10k", &p.listPer10k, price), loose.Into("otherPer10k", &p.otherPer10k, price),
		loose.Field{Name: "highPriority", Read: allOf(p.highPriority.readFields()...)}, loose.Field{Name: "tiers", Read: allOf(tiers...)},
	)(root)
}

func (t *tierPrices) readFields() []loose.Field {
	return []loose.Field{loose.Into("readPer10k", &t.readPer10k, price), loose.Into("retrievalPerGB", &t.retrievalPerGB, price)}
}

// allOf reads a map that must have every one of the fields.
func allOf(fields ...loose.Field) func(loose.Node) error {
	return func(n loose.Node) error {
		if err := n.Fields(fields); err != nil {
			return err
		}
		for _, field := range fields {
			if !n.Has(field.Name) {
				return n.Wrap(fmt.Errorf("%s is missing", field.Name))
			}
		}
		return nil
	}
}

var price = loose.Parsed(func(text string) (float64, error) {
	dollars, err := strconv.ParseFloat(strings.TrimPrefix(text, "$"), 64)
	if sound := dollars >= 0 && dollars < 1e6; err != nil || !sound {
		return 0, fmt.Errorf("%s is not a price in dollars such as 0.05, with a point for decimals", fault.Quote(text))
	}
	return dollars, nil
})
