package location

import (
	"slices"
	"strings"
)

// Index finds which of many folders in containers, shares or buckets overlap another, without trying each.
type Index struct{ entries []indexEntry }

type indexEntry struct {
	path  string
	group int
}

// NewIndex takes the folders in groups, which it knows by their positions.
func NewIndex(groups int, folders func(group int) []Location) Index {
	var entries []indexEntry
	for group := range groups {
		for _, folder := range folders(group) {
			entries = append(entries, indexEntry{folder.Resolved().path(), group})
		}
	}
	slices.SortFunc(entries, func(a, b indexEntry) int { return strings.Compare(a.path, b.path) })
	return Index{entries}
}

// Overlapping returns, in order, the groups with a folder that Overlaps one of these.
func (x Index) Overlapping(folders ...Location) (groups []int) {
	for _, folder := range folders {
		path := folder.Resolved().path()
		for end := range len(path) {
			if path[end] != '/' {
				continue
			}
			above, whole := path[:end+1], end+1 == len(path)
			for _, entry := range x.from(above) {
				matches := entry.path == above || whole && strings.HasPrefix(entry.path, path)
				if !matches {
					break
				}
				groups = append(groups, entry.group)
			}
		}
	}
	slices.Sort(groups)
	return slices.Compact(groups)
}

// from returns the entries that do not sort before the path.
func (x Index) from(path string) []indexEntry {
	first, _ := slices.BinarySearchFunc(x.entries, path, func(e indexEntry, path string) int { return strings.Compare(e.path, path) })
	return x.entries[first:]
}
