package job

import (
	"github.com/blobferry/blobferry/internal/object"
)

// Promoted is what has become of a blob that is promoted for a while. It is a stored format.
type Promoted struct {
	Before
	// SourceETag is the version that was promoted. It is empty until a request has seen that readable.
	SourceETag string `json:"sourceETag,omitempty"`
	// CopyETag is that of its copy. Tier is what it was promoted to in place.
	CopyETag string      `json:"copyETag,omitempty"`
	Tier     object.Tier `json:"tier,omitempty"`
}

// Before is what the first request of a promotion has found. It is a stored format.
type Before struct {
	// FoundETag is that of a destination that was there already, and is not the promotion's to delete.
	FoundETag  string      `json:"foundETag,omitempty"`
	FormerTier object.Tier `json:"formerTier,omitempty"`
}

// Claim is a job's part in a promotion. It is a stored format.
type Claim struct {
	Before
	// Term changes whenever the blob may have been taken back.
	Term string `json:"term,omitempty"`
}
