package deploy

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
)

// Stack is infra/aws/template.yaml's parameters.
type Stack map[string]string

var stackLine = regexp.MustCompile(`^([A-Za-z0-9]+)=(.*)$`)

func readStack(text string) (Stack, error) {
	stack := Stack{}
	for i, line := range strings.Split(text, "\n") {
		line = strings.TrimSpace(line)
		if m := stackLine.FindStringSubmatch(line); m != nil {
			stack[m[1]] = m[2]
		} else if line != "" && line[0] != '#' {
			return nil, fmt.Errorf("line %d: each line must be Name=value or a # comment", i+1)
		}
	}
	// A parameter that is left out may have a value in the stack already.
	for _, name := range []string{"AzureTenantId", "AzureClientId"} {
		connection, known := stack["AzureConnectionArn"]
		needed := connection == "" && (known || stack["SourceBucketArns"] != "")
		if value, given := stack[name]; given && value == "" && needed {
			return nil, fmt.Errorf("fill in %s, or give AzureConnectionArn: the function has no other way into Azure", name)
		}
	}
	return stack, nil
}

// Settings implements Parameters.
func (s Stack) Settings() map[string]string {
	settings := map[string]string{config.SettingQueue: s["QueueName"], config.SettingResultsQueue: s["ResultsQueueName"], config.SettingLogLevel: s["LogLevel"]}
	settings[config.SettingStorage+"__accountName"] = s["CheckpointAccount"]
	if s["AzureConnectionArn"] != "" {
		settings[config.SettingConnection] = unknown
	}
	return settings
}

// gaps leaves out the roles in Azure, which are not the stack's to give.
func (s Stack) gaps(cfg *config.Config) (found []gap) {
	buckets := strings.Split(s["SourceBucketArns"], ",")
	for _, n := range needsOf(cfg) {
		listed := slices.ContainsFunc(buckets, func(arn string) bool { return strings.HasSuffix(strings.TrimSpace(arn), ":s3:::"+n.at.Container) })
		if n.at.Service == location.S3 && n.right == read && !listed {
			arn := "arn:aws:s3:::" + n.at.Container
			found = append(found, n.lacks(gap{"SourceBucketArns does not list " + arn, addBucket(arn)}))
		}
	}
	for _, queue := range cfg.Allow.Reply {
		if !slices.ContainsFunc(strings.Split(s["ReplyQueueArns"], ","), func(arn string) bool { return strings.HasSuffix(strings.TrimSpace(arn), ":"+queue) }) {
			found = append(found, gap{text: fmt.Sprintf("allow.reply has %s, but ReplyQueueArns does not list that queue", queue)})
		}
	}
	for _, rule := range cfg.Rules {
		if rule.From.Service.Azure() && !rule.Timed() {
			found = append(found, gap{text: fmt.Sprintf("rule %q has no backfillEvery or followChangeFeed, and the stack subscribes to no events of %s", rule.Name, rule.From)})
		}
		if rule.FollowChangeFeed && s["CheckpointAccount"] == "" {
			found = append(found, gap{text: fmt.Sprintf("rule %q has followChangeFeed, but CheckpointAccount names no storage account for its checkpoint", rule.Name)})
		}
		if (rule.RPO > 0 || rule.MaxRate > 0) && s["CheckpointAccount"] == "" {
			found = append(found, gap{text: fmt.Sprintf("rule %q has an rpo or a maxRate, but CheckpointAccount names no storage account for its runs", rule.Name)})
		}
		if rule.PauseAfter.Per > 0 && s["CheckpointAccount"] == "" {
			found = append(found, gap{text: fmt.Sprintf("rule %q has pauseAfter, but CheckpointAccount names no storage account for its counts", rule.Name)})
		}
	}
	return found
}

var bucketsLine = regexp.MustCompile(`(?m)^[ \t]*SourceBucketArns=([^\r\n]*?)[ \t]*\r?$`)

func addBucket(arn string) *fix {
	return &fix{addition{says: "added " + arn + " to SourceBucketArns"}, func(text string) string {
		lines := bucketsLine.FindAllStringSubmatchIndex(text, -1)
		if lines == nil {
			return withLine(text, "SourceBucketArns="+arn)
		}
		start, end := lines[len(lines)-1][2], lines[len(lines)-1][3] // the last one counts
		return text[:start] + strings.TrimPrefix(text[start:end]+","+arn, ",") + text[end:]
	}}
}

func withLine(text, line string) string {
	end := "\n"
	if strings.Contains(text, "\r\n") {
		end = "\r\n"
	}
	if text != "" && !strings.HasSuffix(text, "\n") {
		text += end
	}
	return text + line + end
}
