package location

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

var (
	containerName    = regexp.MustCompile(`^([a-z0-9]+(-[a-z0-9]+)*|\$(root|web|logs|blobchangefeed))$`)
	bucketName       = regexp.MustCompile(`^[a-z0-9][a-z0-9.-]*$`)
	reservedOnShares = regexp.MustCompile(`(?i)^(con|prn|aux|nul|clock\$|com[1-9]|lpt[1-9])$`)
)

// The containers in which a deployment keeps its state.
const (
	CheckpointContainer = "blobferry-checkpoints"
	RunContainer        = "blobferry-runs"
)

// IsStateContainer reports one of those.
func IsStateContainer(name string) bool { return name == CheckpointContainer || name == RunContainer }

// IsSystemContainer reports one that the service or blobferry itself fills. The root and a static website's are the user's.
func IsSystemContainer(name string) bool {
	return IsStateContainer(name) || strings.HasPrefix(name, "$") && name != RootContainer && name != "$web"
}

// IsHostContainer reports one in which the Functions host keeps its keys or locks.
func IsHostContainer(name string) bool { return strings.HasPrefix(name, "azure-webjobs-") }

// MayBeSystemContainer adds those whose content is acted on: a website's, the Functions host's, and any later one of blobferry's.
func MayBeSystemContainer(name string) bool {
	return strings.HasPrefix(name, "$") || strings.HasPrefix(name, "blobferry-") || IsHostContainer(name)
}

// CheckName refuses a name that a server or proxy could resolve to another place.
func CheckName(name string) error {
	if !utf8.ValidString(name) || strings.ContainsRune(name, 0) {
		return errors.New("the name is not valid UTF-8 text")
	}
	if utf8.RuneCountInString(name) > 1024 {
		return errors.New("the name is longer than 1,024 characters")
	}
	for segment := range strings.FieldsFuncSeq(name, func(r rune) bool { return r == '/' || r == '\\' }) {
		if strings.Contains(segment, ".") && strings.Trim(segment, ". \t\r\n") == "" {
			return fmt.Errorf("the name has the segment %q, which could point outside its prefix", segment)
		}
	}
	return nil
}

// CheckShareName applies the rules of Azure Files, which are stricter than a container's.
func CheckShareName(name string) error {
	if i := strings.IndexFunc(name, func(r rune) bool { return r < ' ' || strings.ContainsRune(`"\:|<>*?`, r) }); i >= 0 {
		return fmt.Errorf("a file share cannot hold a name with %q", name[i])
	}
	for segment := range strings.SplitSeq(name, "/") {
		switch {
		case segment == "":
			return errors.New("a file share cannot hold a name with an empty segment")
		case utf8.RuneCountInString(segment) > 255:
			return errors.New("a file share cannot hold a name with a segment over 255 characters")
		case reservedOnShares.MatchString(segment):
			return fmt.Errorf("a file share cannot hold the reserved name %q", segment)
		}
	}
	return nil
}

var (
	endingDots = regexp.MustCompile(`\.+(/|$)`)
	slashRuns  = regexp.MustCompile(`/{2,}`)
)

// Stored returns what the service at l makes of a name, so that two names are one
// object there if it makes the same of both.
func (l Location) Stored(name string, hierarchical bool) string {
	switch l.Service {
	case File:
		return strings.Map(foldCase, name)
	case Blob:
		if strings.Contains(name, "./") || strings.HasSuffix(name, ".") || strings.Contains(name, `\`) {
			name = endingDots.ReplaceAllString(strings.ReplaceAll(name, `\`, "/"), "$1")
		}
		if hierarchical {
			name = strings.TrimPrefix(slashRuns.ReplaceAllString(name, "/"), "/")
		}
	default:
	}
	return name
}

// Altered says how Blob Storage changes the name of l, or "" if it does not.
func (l Location) Altered(hierarchical bool) string {
	stored := l.Stored(l.Name, hierarchical)
	var how string
	switch {
	case l.Service != Blob || stored == l.Name:
		return ""
	case strings.Contains(l.Name, `\`):
		how = "reads a backslash as a slash"
	case stored == l.Stored(l.Name, false):
		how = "drops a dot that ends a segment of a name"
	default:
		how = "drops an empty segment of a name under a hierarchical namespace"
	}
	return fmt.Sprintf("the service %s, so it stores %q as %q", how, l.Name, stored)
}
