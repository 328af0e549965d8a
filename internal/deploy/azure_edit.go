package deploy

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"

	"github.com/tailscale/hujson"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/loose"
)

// Edits of an ARM parameters file, which readAzure has read. They leave all other bytes as they are.

// grants says what each switch gives, since that is more than one rule asks for.
var grants = map[string]string{
	"write":      "a role to write and delete in all its containers",
	"tags":       "Storage Blob Data Owner on all its containers",
	"files":      "a role on all the account's shares",
	"changeFeed": "a role that shows the names of all the account's blobs",
}

// turnOn sets one of the entry's switches.
func (e Entry) turnOn(key string) *fix {
	return e.edit(fmt.Sprintf("set %q: true (%s)", key, grants[key]), func(entry *hujson.Value) {
		if old := member(entry, key); old != nil {
			old.Value = hujson.Bool(true)
			return
		}
		object := entry.Value.(*hujson.Object)
		last := object.Members[len(object.Members)-1]
		object.Members = append(object.Members, hujson.ObjectMember{
			Name:  hujson.Value{BeforeExtra: spacingAfter(last.Name, &object.AfterExtra), Value: hujson.String(key)},
			Value: hujson.Value{BeforeExtra: hujson.Extra(" "), Value: hujson.Bool(true), AfterExtra: trailingComma(last.Value)},
		})
	})
}

// add extends one of the entry's lists. A list that is left out means all, so it is never one that lacks something.
func (e Entry) add(key, element string) *fix {
	return e.edit(fmt.Sprintf("added %q to %q", element, key), func(entry *hujson.Value) {
		appendTo(member(entry, key), hujson.String(element))
	})
}

func (e Entry) edit(what string, change func(entry *hujson.Value)) *fix {
	return editList(e.list, addition{fmt.Sprintf("%s in the entry of %s in %s", what, e.account, e.list), e.index}, func(list *hujson.Value) {
		change(&list.Value.(*hujson.Array).Elements[e.index])
	})
}

// addEntry lists an account, for no more than the one place. A new source has no events until a rule is found to need them.
func addEntry(list string, of Entry, at location.Location) *fix {
	text := `{"id": ` + string(hujson.String(of.ID))
	if at.Container != "" {
		text += `, "containers": [` + string(hujson.String(at.Container)) + `]`
	}
	if list == sources {
		text += `, "events": []`
	}
	text += "}"
	return editList(list, addition{says: fmt.Sprintf("added %s to %s", text, list)}, func(entries *hujson.Value) {
		entry, _ := hujson.Parse([]byte(text)) // it is made of sound parts
		appendTo(entries, entry.Value)
	})
}

func editList(list string, what addition, change func(list *hujson.Value)) *fix {
	return &fix{what, func(text string) string {
		root, err := hujson.Parse([]byte(text))
		if err != nil { // as for several values in a row
			return text
		}
		change(member(member(cmp.Or(member(&root, "parameters"), &root), list), "value"))
		return root.String()
	}}
}

// member matches a key as loose.Node.Get does.
func member(object *hujson.Value, key string) *hujson.Value {
	members := object.Value.(*hujson.Object).Members
	for i := range members {
		if loose.SameKey(members[i].Name.Value.(hujson.Literal).String(), key) {
			return &members[i].Value
		}
	}
	return nil
}

func appendTo(list *hujson.Value, value hujson.ValueTrimmed) {
	array, element := list.Value.(*hujson.Array), hujson.Value{Value: value}
	if n := len(array.Elements); n > 0 {
		last := array.Elements[n-1]
		element.BeforeExtra, element.AfterExtra = spacingAfter(last, &array.AfterExtra), trailingComma(last)
	}
	array.Elements = append(array.Elements, element)
}

// lastIndent cannot match inside a comment, since nothing follows that could close it.
var lastIndent = regexp.MustCompile(`\r?\n[ \t]*$`)

// spacingAfter lays a new last item out like the one before it. A comment after that one moves out of closing, to stay beside it.
func spacingAfter(last hujson.Value, closing *hujson.Extra) hujson.Extra {
	indent := lastIndent.Find(last.BeforeExtra)
	if indent == nil {
		return hujson.Extra(" ")
	}
	var comment hujson.Extra
	if at := lastIndent.FindIndex(*closing); at != nil {
		comment, *closing = (*closing)[:at[0]], (*closing)[at[0]:]
	}
	return slices.Concat(comment, indent)
}

// trailingComma gives a new last item one if the item before had one.
func trailingComma(last hujson.Value) hujson.Extra {
	if last.AfterExtra == nil {
		return nil
	}
	return hujson.Extra{}
}
