package loose

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

var (
	errTooDeep = fmt.Errorf("it is nested deeper than the limit of %d levels", MaxDepth)
	errTooMany = fmt.Errorf("it has more values than the limit of %d", MaxValues)
)

// JSON parses text. Several values in a row, as in JSON Lines, become a list.
func JSON(text string) (Node, error) {
	parser := jsonParser{text: text, decoder: json.NewDecoder(strings.NewReader(text))}
	parser.decoder.UseNumber()
	var values []Node
	for len(values) == 0 || strings.TrimSpace(text[parser.decoder.InputOffset():]) != "" {
		value, err := parser.value(0)
		if err != nil {
			return Node{}, parser.explain(err)
		}
		values = append(values, value)
	}
	if len(values) == 1 {
		return values[0], nil
	}
	return Node{Kind: List, Items: values, Text: text}, nil
}

type jsonParser struct {
	text    string
	decoder *json.Decoder
	values  int
}

func (p *jsonParser) value(depth int) (Node, error) {
	p.values++
	if p.values > MaxValues {
		return Node{}, errTooMany
	}
	token, err := p.decoder.Token()
	if err != nil {
		return Node{}, err
	}
	switch token := token.(type) {
	case nil:
		return Node{}, nil
	case json.Delim:
		return p.container(token, depth+1)
	case string:
		return Node{Kind: Scalar, Text: token}, nil
	default:
		return Node{Kind: Scalar, Text: fmt.Sprint(token)}, nil
	}
}

func (p *jsonParser) container(opening json.Delim, depth int) (Node, error) {
	if depth > MaxDepth {
		return Node{}, errTooDeep
	}
	start := p.decoder.InputOffset() - 1
	node := Node{Kind: List}
	if opening == '{' {
		node.Kind = Map
	}
	for p.decoder.More() {
		var key string
		if node.Kind == Map {
			token, err := p.decoder.Token()
			if err != nil {
				return Node{}, err
			}
			key, _ = token.(string)
		}
		item, err := p.value(depth)
		if err != nil {
			return Node{}, err
		}
		item.Key = key
		node.Items = append(node.Items, item)
	}
	if _, err := p.decoder.Token(); err != nil {
		return Node{}, err
	}
	node.Text = p.text[start:p.decoder.InputOffset()]
	return node, nil
}

// explain names the habit that most likely produced the syntax error.
func (p *jsonParser) explain(err error) error {
	if errors.Is(err, errTooDeep) || errors.Is(err, errTooMany) {
		return err
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the JSON ends too early: it is empty or was cut off")
	}
	offset := p.decoder.InputOffset()
	rest, hint := strings.TrimLeft(p.text[offset:], " \t\r\n,:"), ""
	switch {
	case strings.ContainsAny(p.text, "“”"):
		hint = `; replace the typographic quotes with "`
	case strings.HasPrefix(rest, "'"):
		hint = `; JSON takes " and not ' (in Python, use json.dumps)`
	case strings.HasPrefix(rest, "/"), strings.HasPrefix(rest, "#"):
		hint = "; JSON has no comments"
	case strings.HasPrefix(rest, "}"), strings.HasPrefix(rest, "]"):
		hint = "; is there a trailing comma?"
	case strings.HasPrefix(strings.TrimLeft(p.text, " ["), "{") && !strings.Contains(p.text, `"`):
		hint = "; a shell may have removed the double quotes"
	}
	return fmt.Errorf("it is not valid JSON near byte %d: %w%s", offset, err, hint)
}
