package loose

import (
	"errors"
	"io"
	"strings"

	"go.yaml.in/yaml/v3"
)

// YAML parses one YAML or JSON document, keeping line numbers.
func YAML(text string) (Node, error) {
	decoder := yaml.NewDecoder(strings.NewReader(text))
	var result Node
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return result, nil
		} else if err != nil {
			// YAML refuses a little of JSON, such as an emoji escaped as a surrogate pair.
			if node, jsonErr := JSON(text); jsonErr == nil {
				return node, nil
			}
			return Node{}, explainYAML(err, text)
		}
		budget := MaxValues
		node, err := fromYAML(document.Content[0], 0, &budget)
		switch {
		case err != nil:
			return Node{}, err
		case node.Kind != Null && result.Kind != Null:
			return Node{}, node.Wrap(errors.New("a second YAML document starts here; remove the --- and merge the two"))
		case node.Kind != Null:
			result = node
		}
	}
}

func explainYAML(err error, text string) error {
	message := strings.TrimPrefix(err.Error(), "yaml: ")
	switch {
	case strings.Contains(text, "```"):
		message += " (remove the ``` lines of the Markdown code fence)"
	case strings.Contains(text, "\n\t"):
		message += " (indent with spaces, not tabs)"
	case strings.Contains(text, "\u00a0"):
		message += " (the text has non-breaking spaces; replace them with plain ones)"
	case strings.Contains(message, "alphabetic or numeric"):
		message += " (put a pattern that starts with * in quotes)"
	}
	return errors.New(message)
}

// fromYAML counts values after expanding aliases, which can multiply them.
// Long text counts as several values, since each copy of it is read again.
func fromYAML(source *yaml.Node, depth int, budget *int) (Node, error) {
	node := Node{Line: source.Line}
	*budget -= weight(source)
	if *budget < 0 {
		return node, node.Wrap(errTooMany)
	}
	if depth > MaxDepth {
		return node, node.Wrap(errTooDeep)
	}
	switch source.Kind {
	case yaml.AliasNode:
		return fromYAML(source.Alias, depth+1, budget)
	case yaml.MappingNode:
		return fromYAMLMap(source, depth, budget)
	case yaml.SequenceNode:
		node.Kind = List
		for _, element := range source.Content {
			item, err := fromYAML(element, depth+1, budget)
			if err != nil {
				return node, err
			}
			node.Items = append(node.Items, item)
		}
	case yaml.ScalarNode, yaml.DocumentNode:
		if source.Tag != "!!null" {
			node.Kind, node.Text = Scalar, source.Value
		}
	}
	return node, nil
}

func weight(source *yaml.Node) int { return 1 + len(source.Value)/128 }

func fromYAMLMap(source *yaml.Node, depth int, budget *int) (Node, error) {
	node := Node{Kind: Map, Line: source.Line}
	var inherited []Node
	taken := map[string]bool{}
	for i := 0; i+1 < len(source.Content); i += 2 {
		key := source.Content[i]
		*budget -= weight(key) - 1
		member, err := fromYAML(source.Content[i+1], depth+1, budget)
		if err != nil {
			return node, err
		}
		if key.Tag == "!!merge" {
			for _, base := range member.Elements() {
				inherited = append(inherited, base.Items...)
			}
			continue
		}
		member.Key, member.Line = key.Value, key.Line
		node.Items = append(node.Items, member)
		taken[fold(member.Key)] = true
	}
	for _, member := range inherited {
		if !taken[fold(member.Key)] {
			node.Items = append(node.Items, member)
			taken[fold(member.Key)] = true
		}
	}
	return node, nil
}
