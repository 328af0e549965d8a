package loose

import (
	"testing"

	"github.com/blobferry/blobferry/internal/fault"
)

func readDeleteSource(t *testing.T, text string) (value bool, err error) {
	t.Helper()
	err = mustJSON(t, text).Fields([]Field{Into("deleteSource", &value, Bool)})
	return value, err
}

func TestKeysMatchInAnySpelling(t *testing.T) {
	for _, key := range []string{"deleteSource", "DeleteSource", "DELETE_SOURCE", "delete-source", " deleteSource ", "_deleteSource"} {
		text := `{"$type": "Acme.Copy, Acme", "` + key + `": true}`
		if value, err := readDeleteSource(t, text); err != nil || !value || !mustJSON(t, text).Has("deleteSource") {
			t.Errorf("%q: got %v, %v", key, value, err)
		}
	}
}

func TestNullAndBlankAreAbsent(t *testing.T) {
	for _, text := range []string{`{}`, `{"deleteSource": null}`, `{"deleteSource": " "}`} {
		if value, err := readDeleteSource(t, text); err != nil || value || mustJSON(t, text).Has("deleteSource") {
			t.Errorf("%s: got %v, %v", text, value, err)
		}
	}
}

func TestFieldsRefusals(t *testing.T) {
	for text, want := range map[string]string{
		`{"deletSource": true}`:                         `unknown key "deletSource"; did you mean "deleteSource"?`,
		`{"delete": true}`:                              `unknown key "delete"; did you mean "deleteSource"?`,
		`{"colour": true}`:                              `unknown key "colour"`,
		`{"deleteSource": true, "DeleteSource": false}`: "deleteSource is given twice",
		`{"deleteSource": [true]}`:                      "deleteSource: expected one value, not a list or keys",
		`[]`:                                            "expected keys and values",
	} {
		if _, err := readDeleteSource(t, text); err == nil || err.Error() != want {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestQuoteShowsNoSecret(t *testing.T) {
	for text, want := range map[string]string{
		"https://a.example/b":                          `"https://a.example/b"`,
		"https://a.example/b?sig=PLANTED":              `"https://a.example/b?..."`,
		"https://a.example/b%3Fsig%3DPLANTED":          `"https://a.example/b%3F..."`,
		"https://user:PLANTED@a.example/b":             `"https://..."`,
		"user:PLANTED@a.example":                       `"..."`,
		"AccountKey=PLANTED":                           `"AccountKey=..."`,
		"PLANTEDPLANTEDPLANTED/PLANTED+PLANTEDPLANT==": `"..."`,
		"red\x1b[31m\n":                                `"red\x1b[31m\n"`,
	} {
		if got := fault.Quote(text); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}
