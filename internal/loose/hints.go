package loose

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Suggest returns `; did you mean "x"?` for the known word nearest to word, or
// "" when none is near.
func Suggest(word string, known []string) string {
	word = fold(word)
	if len(word) > 64 {
		return ""
	}
	best, bestDistance := "", 2+len(word)/4
	for _, candidate := range known {
		distance := levenshtein.ComputeDistance(word, fold(candidate))
		if len(word) >= 3 && strings.HasPrefix(fold(candidate), word) {
			distance = 1
		}
		if distance < bestDistance {
			best, bestDistance = candidate, distance
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}
