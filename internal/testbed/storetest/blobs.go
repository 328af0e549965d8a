package storetest

import (
	"bytes"
	"crypto/md5"
	"maps"
	"slices"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

func (s suite) testStat() {
	at := s.From.Join("a")
	first, sum := s.put(at, "hello"), md5.Sum([]byte("hello"))
	if !first.Complete() || first.Size != 5 || first.Type != object.BlockBlob || !bytes.Equal(first.MD5, sum[:]) || first.Copy.Status != "" {
		s.Errorf("an uploaded blob has %+v", first)
	}
	if first.Modified.IsZero() || first.Modified.Nanosecond() != 0 {
		s.Errorf("modified at %v, want a whole second", first.Modified)
	}
	if hint := (&job.Hint{ETag: first.ETag, Size: first.Size, Type: first.Type}); !hint.Usable() {
		s.Errorf("the ETag %q is not in the form that events have", first.ETag)
	}
	if second := s.put(at, "hello"); second.ETag == first.ETag {
		s.Error("an upload of the same bytes kept the ETag")
	}
}

func (s suite) testMissing() {
	at := s.From.Join("missing")
	if props := s.stat(at); props.Exists || props.Identity != location.Identity(at.URL("")) {
		s.Errorf("a missing blob has %+v", props)
	}
	_, err := s.Store.Stat(s.Context(), s.To.Join("missing"))
	s.wantFault("a look into a missing container", err, fault.NoContainer)
	_, err = s.Store.List(s.Context(), s.To, object.PageRequest{Limit: 10})
	s.wantFault("listing a missing container", err, fault.NoContainer)
}

func (s suite) testDelete() {
	at := s.From.Join("a")
	old, current := s.put(at, "one"), s.put(at, "two")
	s.wantFault("deleting an old version", s.Store.Delete(s.Context(), at, copier.Deletion{ETag: old.ETag}), fault.Conflict)
	s.wantContent(at, "two")
	s.must(s.Store.Delete(s.Context(), at, copier.Deletion{ETag: current.ETag}))
	if s.stat(at).Exists {
		s.Error("the blob outlived its delete")
	}
	s.wantFault("deleting it again", s.Store.Delete(s.Context(), at, copier.Deletion{ETag: current.ETag}), fault.Conflict)
}

func (s suite) testTier(tier object.Tier, lacking bool) {
	if lacking {
		s.Skip("not supported")
	}
	at := s.From.Join("a")
	before := s.put(at, "one")
	s.must(s.Store.SetTier(s.Context(), at, tier, "", ""))
	if after := s.stat(at); after.Tier != tier || after.ETag != before.ETag {
		s.Errorf("got tier %s and ETag %s, want %s and still %s", after.Tier, after.ETag, tier, before.ETag)
	}
}

func (s suite) wantTags(at location.Location, want map[string]string) {
	s.Helper()
	if got, err := s.Store.Tags(s.Context(), at); err != nil || !maps.Equal(got, want) {
		s.Errorf("got tags %v, %v; want %v", got, err, want)
	}
}

func (s suite) testTags() {
	if s.Lacks.Tags {
		s.Skip("not supported")
	}
	at, tags := s.From.Join("a"), map[string]string{"team": "red", "note": "a b"}
	before := s.put(at, "one")
	s.wantTags(at, nil)
	s.must(s.Store.SetTags(s.Context(), at, tags, ""))
	s.wantTags(at, tags)
	if s.stat(at).ETag != before.ETag {
		s.Error("setting tags changed the ETag")
	}
	for expression, want := range map[string]bool{`"team" = 'red'`: true, `"team" = 'blue'`: false} {
		if met, err := s.Store.MeetsTags(s.Context(), at, expression); err != nil || met != want {
			s.Errorf("%s gave %v, %v; want %v", expression, met, err, want)
		}
	}
}

func (s suite) testList() {
	want := []string{"a", "b c", "d/e", "d/f", "g"}
	for _, name := range slices.Backward(want) {
		s.Put(s.From.Join(name), name, true)
	}
	var names []string
	for marker, pages := "", 0; pages == 0 || marker != "" && pages < 20; pages++ {
		page, err := s.Store.List(s.Context(), s.From, object.PageRequest{Marker: marker, Limit: 2})
		s.must(err)
		if len(page.Entries) > 2 {
			s.Errorf("a page has %d entries, over its limit of 2", len(page.Entries))
		}
		for _, entry := range page.Entries {
			if entry.Folder(s.From.Join(entry.Name)) { // a hierarchical namespace lists d too
				continue
			}
			props := s.stat(s.From.Join(entry.Name))
			if !entry.Exists || entry.ETag != props.ETag || entry.Size != props.Size || entry.Identity != props.Identity ||
				entry.Headers != props.Headers || !bytes.Equal(entry.MD5, props.MD5) || !entry.Modified.Equal(props.Modified) {
				s.Errorf("the listing has %+v, and a look has %+v", entry.Props, props)
			}
			names = append(names, entry.Name)
		}
		marker = page.Next
	}
	if !slices.Equal(names, want) {
		s.Errorf("listed %q, want %q", names, want)
	}
	page, err := s.Store.List(s.Context(), s.From.Join("d/"), object.PageRequest{Limit: 10})
	if err != nil || len(page.Entries) != 2 || page.Entries[0].Name != "e" || page.Next != "" {
		s.Errorf("listing d/ gave %+v, %v; want e and f", page, err)
	}
}
