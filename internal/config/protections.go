package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/history"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/loose"
)

// maxDeleteAfter leaves a delete a month of a job's 90 days.
const maxDeleteAfter = 60 * 24 * time.Hour

// Protected reports a rule with a history, a delay or a brake.
func (r Rule) Protected() bool {
	return len(r.History) > 0 || r.DeleteAfter > 0 || r.PauseAfter.Per > 0
}

// HistoryOf gives the history of one of the rule's destinations, or the zero Location.
func (r Rule) HistoryOf(to location.Location) location.Location {
	if i := slices.Index(r.To, to); i >= 0 && len(r.History) > 0 {
		return r.History[i]
	}
	return location.Location{}
}

// SharesReplicas reports two rules whose destinations overlap.
func (r Rule) SharesReplicas(other Rule) bool {
	return slices.ContainsFunc(r.To, func(to location.Location) bool {
		return slices.ContainsFunc(other.To, func(theirs location.Location) bool { return to.Overlaps(theirs.Via(to)) })
	})
}

func (r Rule) checkProtections() error {
	switch {
	case len(r.History) > 0 && len(r.History) != len(r.To):
		return fmt.Errorf("history has %d and to has %d: give one history for each destination, in the same order", len(r.History), len(r.To))
	case r.KeepHistory > 0 && len(r.History) == 0:
		return errors.New("keepHistory needs history")
	case r.DeleteAfter > 0 && !r.MirrorDeletes:
		return errors.New("deleteAfter needs mirrorDeletes")
	case r.DeleteAfter > maxDeleteAfter:
		return errors.New("deleteAfter must be at most 60d; a history keeps what is deleted for longer")
	case r.PauseAfter.Per > 0 && len(r.To) == 0:
		return errors.New("pauseAfter needs a to: it counts the replicas that are deleted and overwritten")
	}
	return nil
}

// CheckHistory refuses a history that cannot serve a destination, or that a rule could read or write.
func (c *Config) CheckHistory(folder, to location.Location) error {
	return checkHistory(folder, to, c.Rules, placesOf(underOneHost(c.Rules)))
}

// places finds the rules that read or write a folder, under any host of its account.
type places struct {
	location.Index
	hosts map[location.AccountID]location.Location
}

func placesOf(rules []Rule) places {
	p := places{hosts: map[location.AccountID]location.Location{}}
	p.Index = location.NewIndex(len(rules), func(i int) []location.Location {
		all := append([]location.Location{rules[i].From}, rules[i].To...)
		for _, at := range all {
			p.hosts[at.AccountID()] = at
		}
		return all
	})
	return p
}

func (p places) near(folder location.Location) []int {
	if host, known := p.hosts[folder.AccountID()]; known {
		return p.Overlapping(folder.Via(host))
	}
	return nil
}

func checkHistory(folder, to location.Location, rules []Rule, p places) error {
	// A rule for a whole account leaves the histories in it out.
	inContainer := func(at location.Location) bool { return !at.IsAccount() && at.Overlaps(folder.Via(at)) }
	near := slices.DeleteFunc(p.near(folder), func(i int) bool { return !inContainer(rules[i].From) && !slices.ContainsFunc(rules[i].To, inContainer) })
	switch {
	case folder.Service != location.Blob || folder.Container == "" || location.IsSystemContainer(folder.Container):
		return fmt.Errorf("the history %s must be in a container of your own in Blob Storage", folder)
	case to.Service != location.Blob:
		return fmt.Errorf("a history needs a container as its destination, and %s is none: a file cannot be pinned while it is kept", to)
	case len(folder.Name) > history.MaxFolder:
		return fmt.Errorf("the history's folder has a name of over %d bytes", history.MaxFolder)
	case len(near) > 0:
		return fmt.Errorf("the history %s overlaps the from or to of rule %q; give it a container or folder of its own", folder, rules[near[0]].Name)
	}
	return nil
}

// protect checks the rules' histories against one another, and lists what guards each destination.
func (c *Config) protect() error {
	if !slices.ContainsFunc(c.Rules, Rule.Protected) {
		return nil
	}
	sameHosts := underOneHost(c.Rules)
	p := placesOf(sameHosts)
	for _, rule := range c.Rules {
		for _, to := range rule.To {
			folder := rule.HistoryOf(to)
			if !folder.IsZero() || rule.DeleteAfter > 0 {
				c.Protections = append(c.Protections, job.Protection{Rule: rule.Name, To: to, History: folder, DeleteAfter: rule.DeleteAfter})
			}
			if folder.IsZero() {
				continue
			}
			if err := cmp.Or(checkHistory(folder, to, c.Rules, p), c.checkSharedHistory(rule, to, p.near(to))); err != nil {
				return loose.Node{Line: rule.Line}.Wrap(fmt.Errorf("rules: %q: %w", rule.Name, err))
			}
		}
	}
	return nil
}

// checkSharedHistory refuses two histories of one replica, of which each would lack what the other has.
func (c *Config) checkSharedHistory(rule Rule, to location.Location, near []int) error {
	for _, i := range near {
		other := c.Rules[i]
		for k, folder := range other.History {
			same := folder.SameBlob(rule.HistoryOf(to)) && other.KeepHistory == rule.KeepHistory
			if to.Overlaps(other.To[k].Via(to)) && !same {
				return fmt.Errorf("it shares %s with rule %q, so both need the same history and keepHistory", to, other.Name)
			}
		}
	}
	return nil
}
