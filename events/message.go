// Package events holds blobferry's wire formats: the messages it reads and the
// ones it writes. It does no I/O.
package events

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/loose"
)

const (
	// maxBatch is the most that Event Grid delivers at once.
	maxBatch = 5000
	// maxElement leaves room to carry the text in a 64 KiB follow-up.
	maxElement = 24 << 10
	// maxID is the limit of x-ms-client-request-id, which carries it.
	maxID = 1024
	// maxLayers bounds wrapping in base64, strings, arrays and envelopes.
	maxLayers = 10
)

// ErrNewerVersion marks a message written by a later blobferry. It must be left
// in its queue for a process that can read it.
var ErrNewerVersion error = fault.New(code.NewerFormat, "the message was written by a newer blobferry")

var errBatch = fmt.Errorf("it has more elements than the limit of %d", maxBatch)

// Message is one element of a queue message. With no Err, Change, Request or
// Tick it is an event of no interest.
type Message struct {
	Text    string // the original event or request, unwrapped
	ID      string
	Err     error
	Change  *Change
	Request *Request
	Resume  *Resume // set when one job of Text is being continued or retried
	// FirstTried is set for an entry of the failed queue: it is when the job that failed began.
	FirstTried time.Time
	// Tick is set for an EventBridge schedule's event: it is the time that it was due, however late it comes.
	Tick time.Time
	// Accounts is set for a message about the run that its Resume names.
	Accounts *Accounts
	// ReplyTo is a request's, even if the rest of that cannot be read.
	ReplyTo string
}

// Decode reads a queue message. A bad element has an Err and leaves the rest alone.
func Decode(body []byte) []Message {
	messages := decodeBytes(body, 0)
	if len(messages) > maxBatch {
		return unreadable(body, errBatch)
	}
	return messages
}

func unreadable(body []byte, cause error) []Message {
	text, err := string(body), fmt.Errorf("the message cannot be read: %w", cause)
	if strings.ToValidUTF8(text, "") != text {
		text = base64.StdEncoding.EncodeToString(body) // JSON cannot carry the bytes, and Decode reads this too
	}
	return []Message{{Text: text, Err: err}}
}

func decodeBytes(body []byte, layer int) []Message {
	node, err := unwrap(body, layer)
	if err != nil {
		return unreadable(body, err)
	}
	return decodeNode(node, layer+1)
}

// unwrap removes encodings and string layers until an object or an array is left.
func unwrap(body []byte, layer int) (loose.Node, error) {
	for ; layer < maxLayers; layer++ {
		text, err := loose.Text(body)
		if err != nil {
			return loose.Node{}, err
		}
		text = strings.TrimSpace(strings.TrimRight(text, "\x00\x1a"))
		if inner, ok := unquote(text); ok {
			body = []byte(inner)
			continue
		}
		if text == "" {
			return loose.Node{}, errors.New("it is empty")
		}
		if !strings.ContainsRune(`{["`, rune(text[0])) {
			body = fromBase64(text)
			if body == nil {
				return loose.Node{}, notJSON(text)
			}
			continue
		}
		node, err := loose.JSON(text)
		if err != nil || node.Kind != loose.Scalar {
			return node, err
		}
		body = []byte(node.Text)
	}
	return loose.Node{}, fmt.Errorf("it is wrapped in more than %d layers", maxLayers)
}

func notJSON(text string) error {
	switch {
	case strings.HasPrefix(text, "```"):
		return errors.New("it is in a Markdown code fence; remove the ``` lines")
	case strings.HasPrefix(text, "//"), strings.HasPrefix(text, "/*"), strings.HasPrefix(text, "#"):
		return errors.New("it starts with a comment, and JSON has none")
	case strings.HasPrefix(text, "@{"), strings.HasPrefix(text, "System."):
		return errors.New("it is a PowerShell or .NET object's ToString; use ConvertTo-Json or a JSON serialiser")
	}
	return errors.New(`it is neither JSON nor base64 of JSON; expected an event or a request such as {"source": URL, "destination": URL}`)
}

// unquote undoes quoting that a shell or a language left in place.
func unquote(text string) (inner string, ok bool) {
	if strings.HasPrefix(strings.TrimLeft(text, "[{ "), `\"`) {
		return `"` + text + `"`, true // quotes escaped for a shell that did not need it
	}
	// cmd.exe passes single quotes on, and Python's str of bytes is b'...'.
	inner, opens := strings.CutPrefix(strings.TrimPrefix(text, "b"), "'")
	inner, closes := strings.CutSuffix(inner, "'")
	return inner, opens && closes
}

var toStandardBase64 = strings.NewReplacer("-", "+", "_", "/", "=", "", " ", "")

// fromBase64 returns nil unless the result is text: many plain words are valid base64.
func fromBase64(text string) []byte {
	decoded, err := base64.RawStdEncoding.DecodeString(toStandardBase64.Replace(text))
	if err != nil || len(decoded) == 0 {
		return nil
	}
	if _, err := loose.Text(decoded); err != nil && decoded[0] != '{' && decoded[0] != '[' {
		return nil
	}
	return decoded
}

func decodeNode(n loose.Node, layer int) []Message {
	switch {
	case n.Kind == loose.Scalar:
		return decodeBytes([]byte(n.Text), layer)
	case n.Kind == loose.List:
		return decodeEach(n, layer)
	case n.Has("blobferry"):
		return decodeOwn(n, layer)
	case n.Has("Records"):
		return decodeEach(n.Get("Records"), layer)
	case n.Get("Sns").Has("Message"):
		return decodeBytes([]byte(n.Get("Sns").Get("Message").Text), layer)
	case n.Has("TopicArn") && n.Has("Message"):
		return decodeBytes([]byte(n.Get("Message").Text), layer)
	case n.Has("$content"): // Logic Apps, for content that it holds as binary
		return decodeBytes([]byte(n.Get("$content").Text), layer)
	case n.Has("Count") && n.Get("value").Kind == loose.List: // Windows PowerShell, for some arrays
		return decodeEach(n.Get("value"), layer)
	}
	return []Message{decodeElement(n)}
}

func decodeEach(list loose.Node, layer int) []Message {
	if len(list.Items) > maxBatch {
		return unreadable([]byte(list.Text), errBatch)
	}
	var messages []Message
	for _, element := range list.Elements() {
		messages = append(messages, decodeNode(element, layer)...)
		if len(messages) > maxBatch {
			break
		}
	}
	return messages
}

func decodeElement(n loose.Node) Message {
	message := Message{Text: n.Text}
	if id := strings.TrimSpace(n.Get("id").Text); len(id) <= maxID {
		message.ID = id
	}
	switch {
	case len(n.Text) > maxElement:
		message.Err = fmt.Errorf("the event or request has %d bytes, over the limit of %d", len(n.Text), maxElement)
	case n.Has("eventType"), n.Has("specversion"):
		message.Change, message.Err = readAzureEvent(n)
	case lowered(n.Get("detail-type").Text) == "scheduled event":
		message.Tick, message.Err = loose.Time(n.Get("time"))
		if message.Err != nil {
			message.Err = fmt.Errorf("the scheduled event's time: %w", message.Err)
		}
	case n.Has("eventSource"), n.Has("detail-type"), n.Get("Event").Text == "s3:TestEvent":
		message.Change, message.Err = readS3Event(n)
	default:
		message.Request, message.Err = readRequest(n)
		message.ReplyTo, _ = loose.String(n.Get("replyTo"))
	}
	return message
}
