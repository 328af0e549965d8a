package plan_test

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/plan"
)

func readList(in io.Reader, isCSV bool) string {
	list := plan.List{Source: from, Parse: location.Endpoints{}.ParseObject, CSV: isCSV}
	var found []string
	for line := range list.Lines(in) {
		if line.Err != nil {
			found = append(found, fmt.Sprintf("line %d: %v", line.Number, line.Err))
		} else {
			found = append(found, strings.TrimPrefix(line.At.Name, from.Name))
		}
	}
	return strings.Join(found, "|")
}

func TestListsAsTheyAreSaved(t *testing.T) {
	const want = `a.txt|b, "c";é.txt|d/e`
	for name, text := range map[string]string{
		"plain":           "a.txt\nb, \"c\";é.txt\n\n./d/e",
		"Excel's column":  "a.txt\t\n\"b, \"\"c\"\";é.txt\"\n;;\n,\n/d/e\n\n",
		"URLs and \\":     from.String() + "a.txt\n" + from.Join(`b, "c";é.txt`).String() + "\nd\\e\n",
		"PowerShell":      "\nName          \n----          \na.txt         \nb, \"c\";é.txt\nd/e           \n\n",
		"an inventory":    "Name,Content-Length\ndata/in/a.txt,1\n\"data/in/b, \"\"c\"\";é.txt\",2\nother/in/x,3\ndata/inner/x,4\ndata/in/d/e,5\n",
		"with semicolons": "sep=;\nEtag;name;\n1;data/in/a.txt;\n;;\n2;\"data/in/b, \"\"c\"\";é.txt\";\n3;data/in/d/e;\n",
		"with tabs":       "Name\tEtag\ndata/in/a.txt\t1\n\"data/in/b, \"\"c\"\";é.txt\"\t2\n\t\ndata/in/d/e\t\n",
		"Export-Csv":      "#TYPE Selected.Blob\n\"Name\"\n\"data/in/a.txt\"\n\"data/in/b, \"\"c\"\";é.txt\"\n\"data/in/d/e\"\n",
		"with versions": "Name,Snapshot,VersionId,IsCurrentVersion,Deleted,hdi_isfolder\ndata/in/a.txt,,v1,,,\ndata/in/a.txt,s,,,,\ndata/in/a.txt,,v2,TRUE,FALSE,\n" +
			"\"data/in/b, \"\"c\"\";é.txt\",,v1,WAHR,FALSCH,\ndata/in/gone,,,,true,\ndata/in/d,,,,,true\ndata/in/d/e,,,,,\n",
	} {
		for _, ending := range []string{"\n", "\r\n", "\r"} {
			saved := strings.ReplaceAll(text, "\n", ending)
			little, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(saved)
			big, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(saved)
			for i, encoded := range []string{saved, "\uFEFF" + saved, little, big} {
				if got := readList(iotest.OneByteReader(strings.NewReader(encoded)), false); got != want {
					t.Errorf("%s, ending %q, encoding %d: got %q", name, ending, i, got)
				}
			}
		}
	}
}

func TestABadLineIsNamedAndTheRestAreRead(t *testing.T) {
	for text, want := range map[string]string{
		"a\r\n\r\n../up\r\nb":                        `a|line 3: the name has the segment "..", which could point outside its prefix|b`,
		"a\ncaf\xe9\nb":                              "a|line 2: it is not UTF-8 or UTF-16 (a legacy code page?); save the file as UTF-8, or in Excel as CSV UTF-8|b",
		"Name,Deleted\ndata/in/a,PRAWDA\ndata/in/b,": `line 2: its deleted is "PRAWDA"; write true or false|b`,
		"\"Name\",\"Length\"\nin/a,1\ndata/in/b,2":   "a",
		"a\nfolder/\nb":                              `a|line 2: "folder/" is a folder, and a list takes only blobs and files|b`,
		"a\n" + strings.Repeat("x", 1<<20) + "\nb":   "a|line 2: it is longer than 256 KiB; is this a list of names?|b",
		"Name,Size\n\"data/in/a,1\n,2\ndata/in/b,":   "line 2: its quotes do not pair up as CSV's do|line 3: its Name is empty|b",
		"Title\nName, Content-Length, Deleted\ndata/in/a, 1, false\ndata/in/b, 1, true": "Title|a",
		"trail \n#1\nend;": "trail |#1|end;",
		"Name\nb":          "Name|b",
	} {
		if got := readList(strings.NewReader(text), false); got != want {
			t.Errorf("got  %q\nwant %q", got, want)
		}
	}
	if got := readList(io.MultiReader(strings.NewReader("a;;\ncut sh"), iotest.ErrReader(io.ErrClosedPipe)), true); got != "a|line 2: "+io.ErrClosedPipe.Error() {
		t.Errorf("got %q", got)
	}
}

func TestAListIsReadOnlyAsFarAsItIsUsed(t *testing.T) {
	in := strings.NewReader(strings.Repeat("name\n", 1_000_000))
	for line := range (&plan.List{Source: from}).Lines(in) {
		if line.Number == 10 {
			break
		}
	}
	if read := int(in.Size()) - in.Len(); read > 64<<10 {
		t.Errorf("%d bytes were read for ten lines", read)
	}
}
