package plan

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/loose"
)

// maxLine holds an inventory's row with all its metadata and tags.
const maxLine = 256 << 10

// List reads a file of names: one on each line, or a Blob Inventory report in CSV.
type List struct {
	// Source is the prefix that the names are below. It can be a whole account.
	Source location.Location
	// Parse reads a line that is a whole URL.
	Parse func(string) (location.Location, error)
	// CSV says that a spreadsheet may have written the file, whatever its first line is.
	CSV bool

	// Inventory says that the file has turned out to be one, and Elsewhere counts its rows outside Source.
	Inventory bool
	Elsewhere int
	Folders   int // rows of an inventory
	// Unreadable is set, and there are no lines, if the file is of another format.
	Unreadable error

	comma   rune
	columns map[string]int
	// heading is the number of a first line that is only Name. Dashes below it show that PowerShell has laid out a table.
	heading int
	padded  bool
}

// Line is a line that names an object, or that cannot be read.
type Line struct {
	Number int
	At     location.Location
	Err    error
}

// Lines reads as it is asked for more. A bad line does not stop it; a fault of the file is its last Line.
func (l *List) Lines(in io.Reader) iter.Seq[Line] {
	return func(yield func(Line) bool) {
		text, err := l.open(in)
		if err != nil {
			l.Unreadable = err
			return
		}
		scanner, number, started := bufio.NewScanner(text), 0, false
		scanner.Buffer(nil, maxLine)
		var splitter lineSplitter
		scanner.Split(splitter.split)
		// After a fault the last line may be cut short, and so name another blob.
		for scanner.Scan() && (scanner.Err() == nil || !splitter.unended) {
			number++
			text := strings.TrimRight(strings.TrimLeft(scanner.Text(), "\uFEFF"), "\t\x1a")
			line := Line{Number: number}
			if l.heading > 0 {
				l.padded = strings.HasPrefix(text, "----")
				if !l.padded && !yield(l.takeHeading()) {
					return
				}
				l.heading = 0
				if l.padded {
					continue
				}
			}
			switch {
			case splitter.cut:
				line.Err = errors.New("it is longer than 256 KiB; is this a list of names?")
			case strings.Trim(text, "\" ,;\t") == "":
				continue
			case !started && strings.TrimRight(text, " ") == "Name" && !l.CSV:
				l.heading, started = number, true
				continue
			default:
				mayBeHead := !started || !l.Inventory && lateHeader.MatchString(text)
				if mayBeHead && l.readHead(text, &started) {
					continue
				}
				line.At, line.Err = l.read(text)
			}
			if (line.Err != nil || !line.At.IsZero()) && !yield(line) {
				return
			}
		}
		if err := scanner.Err(); err != nil {
			yield(Line{Number: number + 1, Err: err})
		} else if l.heading > 0 {
			yield(l.takeHeading())
		}
	}
}

// otherFormats are what an inventory comes as, and a list is not. An S3 Inventory has no header, and starts each row with its bucket.
var otherFormats = map[string]*regexp.Regexp{
	"an S3 Inventory CSV; give only its column of keys, URL-decoded":          regexp.MustCompile(`^\x{FEFF}?"[a-z0-9][a-z0-9.-]{2,62}","[^"]*"`),
	"JSON, such as an inventory's manifest; give the CSV files that it names": regexp.MustCompile(`^\x{FEFF}?\s*(\[\s*)?\{\s*"`),
	"compressed with gzip; unpack it first":                                   regexp.MustCompile(`^\x1f\x{FFFD}`),
	"Parquet or ORC; export its names as CSV":                                 regexp.MustCompile(`^(PAR1|ORC)[\x00-\x08\x0b\x0e-\x1f\x{FFFD}]`),
}

// open refuses a file of another format as a whole, or each of its lines would fail as a missing blob.
func (l *List) open(in io.Reader) (io.Reader, error) {
	text := bufio.NewReader(loose.TextReader(in))
	_, _ = text.Peek(1) // no more than has come, since a pipe may be slow
	start, _ := text.Peek(text.Buffered())
	for format, pattern := range otherFormats {
		if pattern.Match(start) && !headed.Match(start) {
			return nil, fault.New(code.InvalidRequest, "it is not a list of names but %s", format)
		}
	}
	return text, nil
}

// headed finds a first row that has a Name column.
var headed = regexp.MustCompile(`(?i)^[^\n{]*"name"`)

func (l *List) takeHeading() Line {
	at, err := l.read("Name")
	return Line{l.heading, at, err}
}

// lateHeader finds an inventory's header below a title that someone has added.
var lateHeader = regexp.MustCompile(`(?i)^"?Name"?[,;\t].*\b(Content-Length|Creation-Time|Last-Modified)\b`)

// readHead reports a line that comes before the names, and sets started at the last such line or the first name.
func (l *List) readHead(text string, started *bool) bool {
	if bare := strings.Trim(text, `" `); strings.HasPrefix(bare, "#TYPE ") || len(bare) == 5 && strings.HasPrefix(bare, "sep=") {
		l.CSV = true
		return true
	}
	*started = true
	for _, l.comma = range ",;\t" {
		cells, _ := l.cells(text)
		l.columns = map[string]int{}
		for i, cell := range cells {
			l.columns[strings.ToLower(strings.TrimSpace(cell))] = i
		}
		isRow := len(cells) > 1 || l.CSV || text[0] == '"'
		if _, named := l.columns["name"]; named && isRow {
			l.Inventory = true
			return true
		}
	}
	return false
}

func (l *List) cells(text string) ([]string, error) {
	if !strings.Contains(text, `"`) && !strings.Contains(text, string(l.comma)+" ") {
		return strings.Split(text, string(l.comma)), nil
	}
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.TrimLeadingSpace = l.comma, l.comma != '\t' && text[0] != ' ' // a first cell's space may be part of a name
	cells, err := reader.Read()
	if _, ok := errors.AsType[*csv.ParseError](err); ok {
		err = errors.New("its quotes do not pair up as CSV's do")
	}
	return cells, err
}

// read returns the zero Location for a line that is sound, and names nothing to copy.
func (l *List) read(text string) (at location.Location, err error) {
	if l.Inventory {
		at, err = l.readRow(text)
	} else {
		at, err = l.readName(text)
	}
	if err != nil || at.IsZero() {
		return location.Location{}, err
	}
	if !utf8.ValidString(at.Name) {
		return location.Location{}, errors.New("it is not UTF-8 or UTF-16 (a legacy code page?); save the file as UTF-8, or in Excel as CSV UTF-8")
	}
	if at.IsPrefix() {
		return location.Location{}, fmt.Errorf("%s is a folder, and a list takes only blobs and files", fault.Quote(text))
	}
	return at, at.Check()
}

func (l *List) readName(text string) (location.Location, error) {
	if l.padded {
		text = strings.TrimRight(text, " ")
	}
	if l.CSV {
		text = strings.TrimRight(text, ",;")
	}
	if len(text) > 1 && text[0] == '"' && text[len(text)-1] == '"' {
		text = strings.ReplaceAll(text[1:len(text)-1], `""`, `"`)
	}
	if strings.Contains(text, "://") {
		switch at, err := l.Parse(text); {
		case err != nil, at.Service == location.Web: // a name, such as a crawler gives
		case !l.Source.Covers(at):
			return at, fmt.Errorf("%s is not below the source", at)
		case at.Snapshot+at.Version != "":
			return at, errors.New("a list takes no snapshots or versions")
		default:
			return l.locate(at.Container, at.Name), nil
		}
	}
	if l.Source.Service.Azure() {
		text = strings.TrimPrefix(strings.TrimPrefix(strings.ReplaceAll(text, `\`, "/"), "./"), "/")
	}
	return l.Source.Join(text), nil
}

func (l *List) locate(container, name string) location.Location {
	at := l.Source
	at.Container, at.Name = container, name
	return at
}

// switches are as the service writes them, and as Excel does in some of its languages.
var switches = map[string]bool{
	"true": true, "wahr": true, "vrai": true, "verdadero": true, "vero": true, "waar": true, "verdadeiro": true,
	"": false, "false": false, "falsch": false, "faux": false, "falso": false, "onwaar": false,
}

func (l *List) readRow(text string) (none location.Location, _ error) {
	cells, err := l.cells(text)
	if err != nil {
		return none, err
	}
	cell := func(column string) string {
		if i, ok := l.columns[column]; ok && i < len(cells) {
			return cells[i]
		}
		return ""
	}
	is := func(column string) bool { return switches[strings.ToLower(cell(column))] }
	for _, column := range []string{"deleted", "hdi_isfolder", "iscurrentversion"} {
		if _, known := switches[strings.ToLower(cell(column))]; !known {
			return none, fmt.Errorf("its %s is %s; write true or false", column, fault.Quote(cell(column)))
		}
	}
	container, name, _ := strings.Cut(cell("name"), "/")
	// An inventory has Content-Length. Length is Get-AzStorageBlob's, whose names have no container.
	if _, ofOneContainer := l.columns["length"]; ofOneContainer {
		container, name = l.Source.Container, cell("name")
	}
	at := l.locate(container, name)
	_, marksCurrent := l.columns["iscurrentversion"]
	switch {
	case cell("name") == "":
		return none, errors.New("its Name is empty")
	case !l.Source.Covers(at), l.Source.Container == "" && location.IsSystemContainer(container):
		l.Elsewhere++
	case cell("snapshot") != "", is("deleted"):
	case is("hdi_isfolder"), at.IsPrefix():
		l.Folders++
	case marksCurrent && cell("versionid") != "" && !is("iscurrentversion"):
	default:
		return at, nil
	}
	return none, nil
}

// lineSplitter ends lines at LF, CRLF or CR. A line that is too long gives an empty token, and sets cut.
type lineSplitter struct{ cut, skipping, afterCR, unended bool }

func (s *lineSplitter) split(data []byte, atEOF bool) (advance int, token []byte, _ error) {
	start := 0
	if len(data) > 0 && s.afterCR {
		s.afterCR = false
		if data[0] == '\n' {
			start = 1
		}
	}
	switch end := bytes.IndexAny(data[start:], "\r\n"); {
	case end >= 0:
		advance, token, s.afterCR = start+end+1, data[start:start+end], data[start+end] == '\r'
	case atEOF && (len(data) > start || s.skipping):
		advance, token, s.unended = len(data), data[start:], true
	case len(data) >= maxLine:
		s.skipping = true
		return len(data), nil, nil
	default:
		return start, nil, nil
	}
	s.cut, s.skipping = s.skipping, false
	return advance, token, nil
}
