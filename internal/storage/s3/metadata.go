package s3

import (
	"maps"
	"mime"
	"regexp"
	"slices"
)

var notInAzureNames = regexp.MustCompile(`^[0-9]|[^a-z0-9_]`)

// forAzure gives S3's metadata, whose names come in lower case, names that Azure
// accepts: any other character becomes _, a first digit gets one before it, and a
// name that is then taken gets more after it.
func forAzure(metadata map[string]string) map[string]string {
	accepted := make(map[string]string, len(metadata))
	names := slices.Sorted(maps.Keys(metadata))
	for _, name := range names {
		fixed := notInAzureNames.ReplaceAllStringFunc(name, func(character string) string {
			if character[0] >= '0' && character[0] <= '9' {
				return "_" + character
			}
			return "_"
		})
		for fixed != name && (has(metadata, fixed) || has(accepted, fixed)) {
			fixed += "_"
		}
		accepted[fixed] = mime.BEncoding.Encode("UTF-8", metadata[name]) // Azure takes only ASCII
	}
	return accepted
}

// has tells an empty value from none.
func has(metadata map[string]string, name string) bool {
	_, ok := metadata[name]
	return ok
}
