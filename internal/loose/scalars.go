package loose

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/blobferry/blobferry/internal/fault"
)

// String reads a scalar without its stray spaces.
func String(n Node) (string, error) {
	if n.Kind != Scalar {
		return "", n.Wrap(errors.New("expected one value, not a list or keys"))
	}
	return strings.TrimSpace(n.Text), nil
}

// Each makes a reader of a list, or of one lone value, from a reader of one.
func Each[T any](parse func(Node) (T, error)) func(Node) ([]T, error) {
	return func(n Node) ([]T, error) {
		var values []T
		for _, element := range n.Elements() {
			value, err := parse(element)
			if err != nil {
				return nil, element.Wrap(err)
			}
			values = append(values, value)
		}
		return values, nil
	}
}

// Parsed makes a reader of a scalar from a parser of its text.
func Parsed[T any](parse func(string) (T, error)) func(Node) (T, error) {
	return func(n Node) (value T, err error) {
		text, err := String(n)
		if err != nil {
			return value, err
		}
		return parse(text)
	}
}

// Enum makes a reader of one of the choices, in any letter case.
func Enum[T ~string](choices ...T) func(Node) (T, error) {
	return Parsed(func(text string) (T, error) {
		names := make([]string, len(choices))
		for i, choice := range choices {
			if fold(string(choice)) == fold(text) {
				return choice, nil
			}
			names[i] = string(choice)
		}
		return "", fmt.Errorf("%s is not one of %s%s", fault.Quote(text), strings.Join(names, ", "), Suggest(text, names))
	})
}

// Bool reads true or false and their usual synonyms.
var Bool = Parsed(func(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1", "$true":
		return true, nil
	case "false", "no", "off", "0", "$false":
		return false, nil
	}
	return false, fmt.Errorf("%s is neither true nor false", fault.Quote(text))
})

var (
	groupedNumber = regexp.MustCompile(`^[1-9]\d{0,2}(,\d{3})+(\.\d+)?\s*[a-zA-Z]*$`)
	dottedBytes   = regexp.MustCompile(`^\d+\.\d{3}$`)
)

// Size reads a number of bytes: 1048576, "1 MiB", "1.5GB", "1,024 kb".
var Size = Parsed(func(text string) (int64, error) {
	if strings.Contains(text, ",") && !groupedNumber.MatchString(text) || dottedBytes.MatchString(text) {
		return 0, fmt.Errorf("%s is ambiguous: write 1500 or 1.5kB, with a point for decimals and no grouping", fault.Quote(text))
	}
	if number, err := strconv.ParseFloat(text, 64); err == nil {
		if number < 0 || number >= math.MaxInt64 || number != math.Trunc(number) {
			return 0, fmt.Errorf("%s is not a whole number of bytes", fault.Quote(text))
		}
		return int64(number), nil
	}
	spelt := strings.ToLower(strings.Join(strings.Fields(strings.ReplaceAll(text, "_", "")), ""))
	size, err := humanize.ParseBytes(strings.TrimSuffix(strings.TrimSuffix(spelt, "bytes"), "byte"))
	if err != nil || size > math.MaxInt64 {
		return 0, fmt.Errorf("%s is not a size such as 256MiB or 1.5GB", fault.Quote(text))
	}
	return int64(size), nil
})

// Pairs reads a map of names to scalars, keeping the names' letter case.
// The map can be JSON in a string, as templates write it. An empty one is nil.
func Pairs(n Node) (map[string]string, error) {
	if n.Kind == Scalar {
		if inner, err := JSON(n.Text); err == nil {
			n = inner
		}
	}
	if n.Kind != Scalar && len(n.Items) == 0 {
		return nil, nil
	}
	if n.Kind != Map {
		return nil, errors.New(`expected names and values, such as {"team": "data"}`)
	}
	pairs := make(map[string]string, len(n.Items))
	for _, member := range n.Items {
		if member.Kind == Null {
			continue
		}
		name := strings.TrimSpace(member.Key)
		value, err := String(member)
		if _, repeated := pairs[name]; repeated {
			err = errors.New("it is given twice")
		}
		if err != nil {
			return nil, member.Wrap(fmt.Errorf("%s: %w", fault.Quote(name), err))
		}
		pairs[name] = value
	}
	return pairs, nil
}
