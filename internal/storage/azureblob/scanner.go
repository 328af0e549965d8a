package azureblob

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/orisano/gosax"
)

// scanner walks an XML document as it arrives. encoding/xml takes several times as long,
// and a catch-up does little else. After its first error it finds nothing more.
//
// gosax only splits the input, and checks nothing. The scanner matches end tags, reads plain tags
// and text itself, and gives each other piece to encoding/xml, so that both refuse the same damage.
type scanner struct {
	events     *gosax.Reader
	open       []byte     // the names of the open elements, end to end
	starts     []int      // of each in open
	attributes []xml.Attr // of the last element entered
	content    []byte
	words      [8]string
	oldest     int
	err        error
}

func newScanner(in io.Reader) scanner {
	events := gosax.NewReaderSize(neverEmpty{in}, 32<<10)
	events.EmitSelfClosingTag = true
	return scanner{events: events}
}

// neverEmpty reads again after a read of no bytes, which gosax would take for the end of a piece.
type neverEmpty struct{ in io.Reader }

func (r neverEmpty) Read(into []byte) (int, error) { return io.ReadAtLeast(r.in, into, 1) }

// child enters the next child of the present element, or leaves that and returns nil.
// The name is good until the next call.
func (s *scanner) child() (name []byte) { return s.advance(false) }

// advance is child, and can add the text on the way to the content.
func (s *scanner) advance(keepText bool) (name []byte) {
	for s.err == nil {
		event, err := s.events.Event()
		if err != nil {
			s.err = err
			if errors.Is(err, io.EOF) { // within a tag
				s.err = io.ErrUnexpectedEOF
			}
			return nil
		}
		switch event.Type() {
		case gosax.EventStart:
			return s.enter(event.Bytes)
		case gosax.EventEnd:
			s.leave(event.Bytes)
			return nil
		case gosax.EventEOF:
			if len(s.starts) > 0 {
				s.err = io.ErrUnexpectedEOF
			}
			return nil
		case gosax.EventDocType:
			s.err = errors.New("it has a DOCTYPE")
		default:
			text := s.characters(event)
			if keepText {
				s.content = append(s.content, text...)
			}
		}
	}
	return nil
}

func (s *scanner) enter(tag []byte) (name []byte) {
	end := 1
	for inPlainName[tag[end]] { // a tag ends in '>'
		end++
	}
	name, s.attributes = tag[1:end], nil
	switch string(tag[end:]) {
	case ">", " />", "/>":
		if tag[1] >= 'A' { // so it has a name, which no digit or hyphen begins
			s.push(name)
			return name
		}
	}
	start, ok := s.token(tag).(xml.StartElement)
	if !ok {
		return nil
	}
	s.push(tag[1:bytes.IndexAny(tag, "/>"+space)]) // with its prefix, as its end tag has it
	s.attributes = start.Attr
	return []byte(start.Name.Local)
}

func (s *scanner) push(name []byte) {
	s.starts = append(s.starts, len(s.open))
	s.open = append(s.open, name...)
}

const space = " \t\r\n"

func (s *scanner) leave(tag []byte) {
	last := len(s.starts) - 1
	if last < 0 {
		s.err = errors.New("an end tag ends nothing")
		return
	}
	name := s.open[s.starts[last]:]
	s.open, s.starts = s.open[:s.starts[last]], s.starts[:last]
	if tag[1] != '/' { // it closes itself
		return
	}
	ended := tag[2 : len(tag)-1]
	if !bytes.Equal(ended, name) && !bytes.Equal(bytes.TrimRight(ended, space), name) {
		s.err = fmt.Errorf("the element %.40q is ended by another's tag", name)
	}
}

// characters is what text or CDATA stands for. Comments and instructions have none.
func (s *scanner) characters(event gosax.Event) (text []byte) {
	if event.Type() != gosax.EventText {
		text, _ = s.token(event.Bytes).(xml.CharData)
		return text
	}
	plain := 0
	for plain < len(event.Bytes) && inPlainText[event.Bytes[plain]] {
		plain++
	}
	switch {
	case plain == len(event.Bytes):
		return event.Bytes
	case isUsualText(event.Bytes[plain:]):
		text, s.err = gosax.Unescape(event.Bytes)
	default:
		text, _ = s.token(event.Bytes).(xml.CharData)
	}
	return text
}

// isUsualText allows what is too frequent to leave to encoding/xml: names that are not ASCII, and the escapes in URLs and ETags.
func isUsualText(text []byte) bool {
	for i, c := range text {
		switch {
		case inPlainText[c]:
		case c >= utf8.RuneSelf && c != 0xEF: // which begins U+FFFE and U+FFFF, and XML forbids those
		case bytes.HasPrefix(text[i:], []byte("&amp;")), bytes.HasPrefix(text[i:], []byte("&quot;")):
		default:
			return false
		}
	}
	return utf8.Valid(text)
}

var inPlainName, inPlainText = func() (name, text [256]bool) {
	for _, c := range "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_" {
		name[c] = true
	}
	for c := ' '; c <= '~'; c++ {
		text[c] = c != '&' && c != '>' // "]]>" is forbidden
	}
	text['\n'], text['\t'] = true, true
	return name, text
}()

// token has encoding/xml read one piece. It is nil after an error.
func (s *scanner) token(piece []byte) xml.Token {
	decoder := xml.NewDecoder(bytes.NewReader(piece))
	token, err := decoder.RawToken()
	if err != nil {
		s.err = err
		return nil
	}
	if decoder.InputOffset() != int64(len(piece)) {
		s.err = errors.New("it has malformed markup")
		return nil
	}
	return token
}

// childNamed is child, but skips those of other names.
func (s *scanner) childNamed(want string) bool {
	for name := s.child(); name != nil; name = s.child() {
		if string(name) == want {
			return true
		}
		s.skip()
	}
	return false
}

// skip leaves the present element.
func (s *scanner) skip() {
	for depth := 1; depth > 0 && s.err == nil; {
		if s.child() == nil {
			depth--
		} else {
			depth++
		}
	}
}

// bytes leaves the present element, and returns its text, which is good until the next call.
func (s *scanner) bytes() []byte {
	s.content = s.content[:0]
	for s.advance(true) != nil {
		s.skip()
	}
	return s.content
}

func (s *scanner) text() string { return string(s.bytes()) }

// word is text that most entries repeat, and so is allocated once.
func (s *scanner) word() string {
	text := s.bytes()
	for _, word := range s.words {
		if word == string(text) {
			return word
		}
	}
	s.words[s.oldest], s.oldest = string(text), (s.oldest+1)%len(s.words)
	return string(text)
}

func (s *scanner) flag() bool { return strings.EqualFold(s.word(), "true") }

// parsed reads a value that may be empty.
func parsed[T any](s *scanner, parse func(string) (T, error)) (value T) {
	text := strings.TrimSpace(s.text())
	if text != "" && s.err == nil {
		value, s.err = parse(text)
	}
	return value
}
