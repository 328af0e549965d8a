package runs

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/state"
)

// A Sum holds at most keptEnded pages that have ended, so that a look at a run's progress costs the same however
// large it is. The others are set aside, and looked at again once the run has ended: a dead worker's message can
// come back to a page that a duplicate has ended.
const keptEnded, asideAtOnce = 5000, 2500

// aside is some ended pages that have left a Sum for a blob of their own, which is named by its content.
type aside struct {
	Name string `json:"name"`
	Totals
}

type asidePages struct {
	state.Format
	Pages map[string]pageSum `json:"pages"`
}

func (s *Store) aside(key, name string) location.Location { return s.of(key, "sums/"+name+".json") }

func (s *Sum) endedPages() []string {
	return slices.DeleteFunc(slices.Collect(maps.Keys(s.Pages)), func(name string) bool { return !s.Pages[name].ended() || s.Pages[name].StandIn })
}

// setAside takes the first names, since each look lists from the first that is left.
func (s *Store) setAside(ctx context.Context, key string, sum *Sum) error {
	ended := sum.endedPages()
	slices.Sort(ended)
	for ; len(ended) > keptEnded; ended = ended[asideAtOnce:] {
		stored, totals := asidePages{Pages: map[string]pageSum{}}, Totals{}
		for _, name := range ended[:asideAtOnce] {
			stored.Pages[name] = sum.Pages[name]
			totals.add(sum.Pages[name].Totals)
		}
		content, err := json.Marshal(stored)
		name := state.Hash(32, string(content))
		if err == nil {
			_, err = state.Add(ctx, s.Blobs, s.aside(key, name), &stored)
		}
		if err != nil {
			return err
		}
		sum.Aside = append(sum.Aside, aside{name, totals})
		for _, name := range ended[:asideAtOnce] {
			delete(sum.Pages, name)
		}
	}
	return nil
}

// takeBackGrown returns to the Sum the pages that were set aside with one whose log has grown since.
func (s *Store) takeBackGrown(ctx context.Context, key string, sum *Sum) (takenBack bool, _ error) {
	grown := make([]map[string]pageSum, len(sum.Aside))
	err := fanout.Each(min(s.Parallel, atOnce), len(grown), func(i int) (err error) {
		grown[i], err = s.loadIfGrown(ctx, key, sum.Aside[i].Name)
		return err
	})
	if err != nil {
		return false, err
	}
	for i, pages := range slices.Backward(grown) {
		if pages != nil {
			maps.Copy(sum.Pages, pages)
			sum.Aside, takenBack = slices.Delete(sum.Aside, i, i+1), true
		}
	}
	return takenBack, nil
}

// loadIfGrown is also nil for pages that have expired, whose totals stand.
func (s *Store) loadIfGrown(ctx context.Context, key, name string) (grown map[string]pageSum, _ error) {
	stored, _, err := state.Load[asidePages](ctx, s.Blobs, s.aside(key, name))
	if err != nil || len(stored.Pages) == 0 {
		return nil, err
	}
	names := slices.Sorted(maps.Keys(stored.Pages))
	lastLog := names[len(names)-1] + logSuffix
	err = state.Each(ctx, s.Blobs, s.pages(key), names[0], func(entry object.Entry) bool {
		page, isLog := strings.CutSuffix(entry.Name, logSuffix)
		if counted, isAside := stored.Pages[page]; isLog && isAside && entry.Size > counted.LogSize {
			grown = stored.Pages
		}
		return grown == nil && entry.Name < lastLog
	})
	return grown, err
}
