package events

import (
	"encoding/base64"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/loose"
)

const (
	prod  = "https://prod.blob.core.windows.net"
	vault = "https://vault.blob.core.windows.net"
)

func read(t testing.TB, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(text))
}

func only(t *testing.T, body string) Message {
	t.Helper()
	messages := Decode([]byte(body))
	if len(messages) != 1 {
		t.Fatalf("%.200q: got %d messages, want 1", body, len(messages))
	}
	return messages[0]
}

func same[T Message | *Change | *Request | *Resume | Failure | job.Membership | *Accounts | string](t *testing.T, name string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\ngot  %+v\nwant %+v", name, got, want)
	}
}

// meaning leaves out the text, which differs from one spelling to the next.
func meaning(message Message) Message {
	message.Text = ""
	return message
}

func wantRefusal(t *testing.T, body, cause string) {
	t.Helper()
	if message := only(t, body); message.Err == nil || !strings.Contains(message.Err.Error(), cause) || message.Change != nil || message.Request != nil {
		t.Errorf("%.200q: got error %v, want one with %q", body, message.Err, cause)
	}
}

func quoted(text string) string {
	encoded, _ := json.Marshal(text)
	return string(encoded)
}

func inBase64(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

func inUTF16(text string, mark unicode.BOMPolicy) string {
	encoded, _ := unicode.UTF16(unicode.LittleEndian, mark).NewEncoder().String(text)
	return encoded
}

func wrappings(text string) map[string]string {
	return map[string]string{
		"base64":                 inBase64(text),
		"base64 in lines":        inBase64(text)[:76] + "\r\n" + inBase64(text)[76:] + "\n",
		"unpadded URL base64":    base64.RawURLEncoding.EncodeToString([]byte(text)),
		"base64 twice":           inBase64(inBase64(text)),
		"base64 with a BOM":      inBase64("\uFEFF" + text),
		"base64 of .NET Unicode": inBase64(inUTF16(text, unicode.IgnoreBOM)),
		"Python's str of bytes":  "b'" + inBase64(text) + "'",
		"a BOM":                  "\uFEFF" + text,
		"UTF-16":                 inUTF16(text+"\r\n", unicode.UseBOM),
		"CRLF and spaces":        "\r\n  " + strings.ReplaceAll(text, "\n", "\r\n") + " \r\n",
		"a buffer's zeros":       text + "\x00\x00\x00",
		"a string":               quoted(text),
		"the host's two strings": quoted(quoted(text)),
		"cmd.exe's quotes":       "'" + text + "'",
		"needlessly escaped":     strings.Trim(quoted(strings.ReplaceAll(text, "\n", "")), `"`),
		"an array":               "[" + text + ", null]",
		"an array of strings":    "[" + quoted(text) + "]",
		"PowerShell's array":     `{"value": [` + text + `], "Count": 1}`,
		"Logic Apps' binary":     `{"$content-type": "application/octet-stream", "$content": "` + inBase64(text) + `"}`,
		"SNS through SQS":        `{"Type": "Notification", "TopicArn": "arn:aws:sns:eu-west-1:1:t", "Message": ` + quoted(text) + `}`,
		"SNS straight to Lambda": `{"Records": [{"EventSource": "aws:sns", "Sns": {"Message": ` + quoted(text) + `}}]}`,
	}
}

func fixtures(t testing.TB) []string {
	t.Helper()
	samples, _ := filepath.Glob("samples/*.json")
	if len(samples) == 0 {
		t.Fatal("no samples")
	}
	return append(samples, "testdata/v1/follow-up.json", "testdata/v1/listing-item.json", "testdata/v1/failed.json")
}

func TestEveryWrappingReadsAsTheCleanForm(t *testing.T) {
	for _, path := range fixtures(t) {
		text := read(t, path)
		clean := only(t, text)
		if clean.Err != nil || clean.Change == nil && clean.Request == nil {
			t.Errorf("%s: got %+v", path, clean)
		}
		for name, body := range wrappings(text) {
			same(t, path+" as "+name, meaning(only(t, body)), meaning(clean))
		}
	}
}

func TestUnreadableMessagesNameTheCauseAndKeepTheText(t *testing.T) {
	for body, cause := range map[string]string{
		" ":                                "it is empty",
		"null":                             "neither JSON nor base64",
		"test":                             "neither JSON nor base64",
		prod + "/c/a":                      "neither JSON nor base64",
		"@{source=a; destination=b}":       "use ConvertTo-Json",
		"```json\n{}\n```":                 "Markdown code fence",
		"// why\n{}":                       "starts with a comment",
		`{'source': 'a'}`:                  "json.dumps",
		`{"source": "a"`:                   "cut off",
		inBase64("{\"source\": \"\xe9\"}"): "legacy code page",
		`{"Sns": {}}`:                      `unknown key "Sns"`,
	} {
		if wantRefusal(t, body, cause); only(t, body).Text != body {
			t.Errorf("%q: its text became %q", body, only(t, body).Text)
		}
	}
	if body := "{\"source\": \"\xe9\"}"; only(t, body).Text != inBase64(body) {
		t.Errorf("bytes that JSON cannot carry became %q", only(t, body).Text)
	}
}

func TestABadElementLeavesTheRestAlone(t *testing.T) {
	event, request := read(t, "samples/replicate.json"), read(t, "samples/archive.json")
	elements := []string{event, `{"id": "bad", "sorce": "a"}`, "42", request}
	for _, body := range []string{"[" + strings.Join(elements, ",") + "]", strings.Join(elements, "\n")} {
		got := Decode([]byte(body))
		if len(got) != 4 || got[1].Err == nil || got[1].ID != "bad" || got[1].Text != elements[1] || got[2].Err == nil {
			t.Fatalf("got %+v", got)
		}
		same(t, "the first", got[0], only(t, event))
		same(t, "the last", got[3], only(t, request))
	}
}

func batch(n int) string { return "[" + strings.Repeat(`{"eventType":"x"},`, n) + "null]" }

func TestLimitsAreRefusedInFewAllocations(t *testing.T) {
	layered := `{"source": "a"}`
	for range maxLayers {
		layered = inBase64(layered)
	}
	for _, test := range []struct {
		body, cause string
		allocations float64
	}{
		{strings.Repeat(" ", loose.MaxBytes+1), "larger than the limit", 50},
		{strings.Repeat("[", loose.MaxBytes), "nested deeper", 100},
		{layered, "more than 10 layers", 200},
		{`{"source": "` + strings.Repeat("a", maxElement) + `"}`, "over the limit of 24576", 200},
		{"[" + strings.Repeat("{},", maxBatch) + "{}]", "limit of 5000", 200},
		{`{"Records": [` + strings.Repeat("{},", maxBatch) + "{}]}", "limit of 5000", 200},
		{"[" + strings.Repeat(batch(1000)+",", 20) + "null]", "limit of 5000", 600_000},
	} {
		wantRefusal(t, test.body, test.cause)
		if got := testing.AllocsPerRun(1, func() { Decode([]byte(test.body)) }); got > test.allocations {
			t.Errorf("%s: %.0f allocations, want at most %.0f", test.cause, got, test.allocations)
		}
	}
}

func TestTheLargestEventGridBatchesFit(t *testing.T) {
	event := strings.Join(strings.Fields(read(t, "samples/replicate.json")), "")
	n := loose.MaxBytes/(len(event)+1) - 1
	if got := Decode([]byte("[" + strings.Repeat(event+",", n-1) + event + "]")); len(got) != n || got[n-1].Change == nil {
		t.Errorf("got %d of %d events", len(got), n)
	}
	if got := Decode([]byte(batch(maxBatch - 1))); len(got) != maxBatch-1 {
		t.Errorf("got %d events", len(got))
	}
}

// Whatever is accepted must mean the same after a trip through a follow-up or
// the failed queue, or a job would change between its steps.
func FuzzDecode(f *testing.F) {
	for _, path := range fixtures(f) {
		text := read(f, path)
		f.Add([]byte(text))
		f.Add([]byte("[" + quoted(inBase64(text)) + ",{}]"))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		messages := Decode(body)
		if len(messages) > maxBatch {
			t.Fatalf("%d messages", len(messages))
		}
		for _, message := range messages {
			entry := EncodeFailure(Failure{Result: job.Result{Outcome: job.Failed}, Message: message.Text})
			if failure, ok := DecodeFailure(entry); !ok || failure.Message != message.Text {
				t.Fatalf("a failed entry turned %q into %q", message.Text, failure.Message)
			}
			if message.Err != nil {
				if message.Change != nil || message.Request != nil {
					t.Fatalf("a refused message still asks for work: %+v", message)
				}
				continue
			}
			if message.Resume == nil {
				message.Resume = &Resume{}
			}
			again := only(t, string(EncodeFollowUp(message.Text, *message.Resume)))
			if again.Resume == nil || again.Resume.Job != message.Resume.Job {
				t.Fatalf("the follow-up lost its job: %+v", again)
			}
			again.Resume, again.FirstTried = message.Resume, message.FirstTried
			same(t, "after a follow-up", again, message)
		}
	})
}
