package location_test

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/blobferry/blobferry/internal/location"
)

func TestAnIndexFindsWhatTryingEachFolderDoes(t *testing.T) {
	folder := rapid.Custom(func(t *rapid.T) location.Location {
		service := rapid.SampledFrom([]location.Service{location.Blob, location.File}).Draw(t, "service")
		host := map[location.Service]string{location.Blob: ".blob", location.File: ".file"}[service]
		return location.Location{
			Service: service, Endpoint: "https://" + rapid.SampledFrom([]string{"a", "ab"}).Draw(t, "account") + host + ".core.windows.net",
			Container: rapid.SampledFrom([]string{"c", "c-d"}).Draw(t, "container"), Name: rapid.StringMatching(`[aA/\\-]{0,4}`).Draw(t, "name"),
		}.AsPrefix()
	})
	rapid.Check(t, func(t *rapid.T) {
		groups := rapid.SliceOfN(rapid.SliceOfN(folder, 0, 3), 0, 20).Draw(t, "groups")
		asked := rapid.SliceOfN(folder, 1, 3).Draw(t, "asked")
		var want []int
		for i, group := range groups {
			if slices.ContainsFunc(group, func(l location.Location) bool { return slices.ContainsFunc(asked, l.Overlaps) }) {
				want = append(want, i)
			}
		}
		index := location.NewIndex(len(groups), func(i int) []location.Location { return groups[i] })
		if got := index.Overlapping(asked...); !slices.Equal(got, want) {
			t.Fatalf("got the groups %v, want %v", got, want)
		}
	})
}
