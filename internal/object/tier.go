package object

// Tier is an access tier, or a premium page blob's performance tier.
type Tier string

// The access tiers, from warmest to coldest.
const (
	Hot     Tier = "Hot"
	Cool    Tier = "Cool"
	Cold    Tier = "Cold"
	Archive Tier = "Archive"
	// Smart has the service move a blob between Hot, Cool and Cold.
	Smart Tier = "Smart"
)

// AccessTiers are the tiers of a block blob.
var AccessTiers = []Tier{Hot, Cool, Cold, Archive, Smart}

// Tiers are all that can be asked for.
var Tiers = []Tier{Hot, Cool, Cold, Archive, Smart, "P4", "P6", "P10", "P15", "P20", "P30", "P40", "P50", "P60", "P70", "P80"}

// ForPages reports whether t is a premium page blob tier.
func (t Tier) ForPages() bool { return len(t) > 1 && t[0] == 'P' && t[1] <= '9' }
