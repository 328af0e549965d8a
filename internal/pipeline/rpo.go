package pipeline

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/runs"
)

// Recovery is how far a rule's replica is known to be complete.
type Recovery struct {
	runs.Point
	// Why is set where there is no point, or where the change feed can no longer move it.
	Why string
}

// Misses reports a rule whose point is older than its rpo allows, or that has an rpo and no point.
func (r Recovery) Misses(rule config.Rule, now time.Time) bool {
	return rule.RPO > 0 && now.Sub(r.CompleteUpTo) > rule.RPO
}

// RecoveryOf gives a rule's recovery point. It stores what it has worked out only if asked.
func (p *Pipeline) RecoveryOf(ctx context.Context, rule config.Rule, store bool) (Recovery, error) {
	if p.Runs == nil {
		return Recovery{Why: "there is no state store: set AzureWebJobsStorage to an account with a blob endpoint"}, nil
	}
	point, err := p.Runs.PointOf(ctx, rule.Name, store)
	r := Recovery{Point: point}
	switch {
	case err != nil:
		return Recovery{}, err
	case point.RuleHash != "" && point.RuleHash != rule.Hash():
		r.CompleteUpTo, r.Why = time.Time{}, "the rule differs from the one that has run; once it is deployed, a backfill gives it a point"
	case point.CompleteUpTo.IsZero() && len(point.Backfills) > 0:
		r.Why = "a whole backfill has begun, and has not ended yet"
	case point.CompleteUpTo.IsZero():
		r.Why = "no whole backfill has ended without a failure; events alone give no point, since one can be lost"
	case rule.FollowChangeFeed && !point.FollowsOn():
		r.Why = "a reading of the change feed has failed or is not on record, so the point moves again only after a whole backfill"
	}
	return r, nil
}

// RPOCheck is one rule's recovery point against its rpo.
type RPOCheck struct {
	Rule string
	// CompleteUpTo is zero if there is no point.
	CompleteUpTo time.Time
	Missed       bool
}

// CheckRPOs logs each rule whose recovery point is older than its rpo, or unknown.
func (p *Pipeline) CheckRPOs(ctx context.Context) (checks []RPOCheck) {
	ctx, cancel := context.WithTimeout(ctx, SendTimeout+time.Duration(len(p.Config.Rules))*100*time.Millisecond)
	defer cancel()
	for _, rule := range p.Config.Rules {
		if rule.RPO == 0 {
			continue
		}
		r, err := p.RecoveryOf(ctx, rule, true)
		if err != nil {
			r.Why = "it cannot be read: " + fault.Reason(err).Text
		}
		now := p.Copier.Now()
		missed := r.Misses(rule, now)
		checks = append(checks, RPOCheck{rule.Name, r.CompleteUpTo, missed})
		if !missed || errors.Is(ctx.Err(), context.Canceled) {
			continue
		}
		fields := []zap.Field{zap.String("rule", rule.Name), zap.String("code", string(code.RPOMissed)), zap.Int64("rpoSeconds", int64(rule.RPO.Seconds())), optional("reason", r.Why)}
		if !r.CompleteUpTo.IsZero() {
			fields = append(fields, zap.Time("completeUpTo", r.CompleteUpTo), zap.Int64("ageSeconds", int64(now.Sub(r.CompleteUpTo).Seconds())))
		}
		p.Log.Warn("the recovery point is older than the rpo", fields...)
	}
	return checks
}
