package options

import (
	"crypto/md5" //nolint:gosec // only its size is used
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/selector"
)

var (
	tier = loose.Enum(object.Tiers...)

	metadataName    = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
	dottedThousands = regexp.MustCompile(`\.000$`)
	tagText         = regexp.MustCompile(`^[A-Za-z0-9 +./:=_-]*$`)
	headerSafe      = regexp.MustCompile(`^[ -~]*$`)
)

// blobType takes AzCopy's spellings too.
func blobType(n loose.Node) (object.BlobType, error) {
	switch choice, err := loose.Enum("block", "BlockBlob", "source", "Detect")(n); choice {
	case "block", "BlockBlob":
		return object.BlockBlob, err
	default:
		return "", err
	}
}

// overwrite takes AzCopy's true and false too.
func overwrite(n loose.Node) (job.Overwrite, error) {
	if yes, err := loose.Bool(n); err == nil {
		return map[bool]job.Overwrite{true: job.IfDifferent, false: job.Never}[yes], nil
	}
	return loose.Enum(overwrites...)(n)
}

var overwrites = []job.Overwrite{job.IfDifferent, job.IfSourceNewer, job.Never, job.Always}

// pattern explains what YAML makes of one that starts with a brace.
func pattern[T any](parse func(string) (T, error)) func(loose.Node) (T, error) {
	return func(n loose.Node) (none T, _ error) {
		if n.Kind == loose.Map {
			return none, errors.New(`put it in quotes, as in "{file}"`)
		}
		return loose.Parsed(parse)(n)
	}
}

var count = loose.Parsed(func(text string) (*int64, error) {
	number, err := strconv.ParseFloat(text, 64)
	whole := number >= 0 && number <= 1e15 && number == math.Trunc(number)
	if err != nil || !whole || dottedThousands.MatchString(text) {
		return nil, fmt.Errorf("%s is not a count such as 1000; leave it out for no limit", fault.Quote(text))
	}
	return new(int64(number)), nil
})

func optionalBool(n loose.Node) (*bool, error) {
	value, err := loose.Bool(n)
	return &value, err
}

// legalHold reads false as absent: a copy never inherits a hold.
func legalHold(n loose.Node) (*bool, error) {
	hold, err := loose.Bool(n)
	if !hold {
		return nil, err
	}
	return &hold, nil
}

// leaseID reads .NET's Guid.Empty as absent.
func leaseID(n loose.Node) (string, error) {
	id, err := headerText(n)
	if id == "00000000-0000-0000-0000-000000000000" {
		return "", nil
	}
	return id, err
}

var headerText = loose.Parsed(func(text string) (string, error) {
	if !headerSafe.MatchString(text) {
		return "", errors.New("only printable ASCII can go in a header")
	}
	return text, nil
})

func etag(n loose.Node) (string, error) {
	text, err := headerText(n)
	return object.ETag(text), err
}

var digest = loose.Parsed(func(text string) ([]byte, error) {
	for _, decode := range []func(string) ([]byte, error){hex.DecodeString, base64.StdEncoding.DecodeString} {
		if sum, err := decode(text); err == nil && len(sum) == md5.Size {
			return sum, nil
		}
	}
	return nil, fmt.Errorf("%s is not an MD5 in base64 or hex", fault.Quote(text))
})

// seconds takes a bare number too, as the REST parameter does.
func seconds(n loose.Node) (time.Duration, error) {
	if _, err := strconv.ParseFloat(strings.TrimSpace(n.Text), 64); err == nil {
		n.Text += "s"
	}
	duration, err := loose.Duration(n)
	if err == nil && duration%time.Second != 0 {
		err = errors.New("the service takes whole seconds")
	}
	return duration, err
}

func metadata(n loose.Node) (map[string]string, error) {
	pairs, err := loose.Pairs(n)
	seen, size := map[string]bool{}, 0
	for name, value := range pairs {
		size += len(name) + len(value)
		switch {
		case !metadataName.MatchString(name):
			return nil, fmt.Errorf("the name %s may hold only letters, digits and _, and cannot start with a digit", fault.Quote(name))
		case !headerSafe.MatchString(value):
			return nil, fmt.Errorf("the value of %s must be printable ASCII; URL-encode or base64 it", name)
		case seen[strings.ToLower(name)]:
			return nil, fmt.Errorf("%s is given twice: metadata names ignore case", name)
		case size > 8<<10:
			return nil, errors.New("it is over the service's limit of 8 KiB")
		}
		seen[strings.ToLower(name)] = true
	}
	return pairs, err
}

func tags(n loose.Node) (map[string]string, error) {
	pairs, err := loose.Pairs(n)
	if len(pairs) > 10 {
		return nil, errors.New("a blob holds at most 10")
	}
	for name, value := range pairs {
		fits := name != "" && len(name) <= 128 && len(value) <= 256
		if !fits || !tagText.MatchString(name+value) {
			return nil, fmt.Errorf("%s: a name has 1 to 128 characters and a value up to 256, from letters, digits, space and + - . / : = _", fault.Quote(name))
		}
	}
	return pairs, err
}

func globs(valid func(string) bool) func(loose.Node) ([]string, error) {
	return loose.Each(loose.Parsed(func(pattern string) (string, error) {
		if len(pattern) > 1024 || tooComplex(pattern) {
			return "", fmt.Errorf("%s is too complex: use at most 1,024 characters, four {} or **, and 1,000 combinations, or give it in parts", fault.Quote(pattern))
		}
		if pattern == "" || !valid(pattern) {
			return "", fmt.Errorf(`%s is not a valid glob; write a [ or { that is part of a name as \[ or \{`, fault.Quote(pattern))
		}
		return selector.Rooted(pattern), nil
	}))
}

// tooComplex bounds the time of a match, which grows exponentially with alternatives and with **.
func tooComplex(pattern string) bool {
	return strings.Count(pattern, "{")+strings.Count(pattern, "**") > 4 || alternatives(pattern) > 1000
}

// validExclude takes a folder as Windows ends it, too.
func validExclude(pattern string) bool {
	return doublestar.ValidatePattern(pattern) || doublestar.ValidatePattern(strings.ReplaceAll(pattern, `\`, "/"))
}

// alternatives bounds the number of ways to choose from a glob's braces.
func alternatives(pattern string) int {
	ways := 1
	for _, group := range strings.Split(pattern, "{")[1:] {
		ways *= 1 + strings.Count(group, ",")
	}
	return ways
}

// maxSize refuses a bare 0: a serialiser means no limit by it, and a person may not.
func maxSize(n loose.Node) (*int64, error) {
	size, err := loose.Size(n)
	if err == nil && size == 0 && !strings.ContainsAny(n.Text, "bB") {
		return nil, errors.New("0 is ambiguous: leave it out or null for no limit, or write 0B for empty sources only")
	}
	return &size, err
}
