package loose

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// Text decodes UTF-8 or UTF-16, with or without a byte-order mark. A legacy
// code page is refused: guessing one would silently change a blob's name.
func Text(raw []byte) (string, error) {
	if len(raw) > MaxBytes {
		return "", fmt.Errorf("it is larger than the limit of %d bytes", MaxBytes)
	}
	if order, ok := utf16Order(raw); ok {
		decoded, err := unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(raw)
		if err != nil || len(raw)%2 != 0 || bytes.IndexByte(decoded, 0) >= 0 {
			return "", errors.New("it is neither UTF-8 nor complete UTF-16; save it as UTF-8")
		}
		raw = decoded
	}
	raw = bytes.TrimLeft(raw, "\uFEFF")
	if utf8.Valid(raw) {
		return string(raw), nil
	}
	line := 1
	for text := range bytes.Lines(raw) {
		if !utf8.Valid(text) {
			break
		}
		line++
	}
	return "", Node{Line: line}.Wrap(errors.New("it is not UTF-8 or UTF-16 (a legacy code page?); save it as UTF-8"))
}

// EncodeLike undoes Text: it gives text the encoding and the byte-order mark of raw.
func EncodeLike(raw []byte, text string) []byte {
	const mark = "\uFEFF"
	encode := func(text string) []byte { return []byte(text) }
	if order, ok := utf16Order(raw); ok {
		encode = func(text string) []byte {
			encoded, _ := unicode.UTF16(order, unicode.IgnoreBOM).NewEncoder().Bytes([]byte(text)) // any text has a UTF-16 form
			return encoded
		}
	}
	if bytes.HasPrefix(raw, encode(mark)) {
		text = mark + text
	}
	return encode(text)
}

// TextReader is Text for a stream of any length. It leaves to its reader what is not UTF-8.
func TextReader(in io.Reader) io.Reader {
	buffered := bufio.NewReader(in)
	start, _ := buffered.Peek(2) // a fault comes again at the first read
	if order, ok := utf16Order(start); ok {
		return unicode.UTF16(order, unicode.UseBOM).NewDecoder().Reader(buffered)
	}
	return buffered
}

// utf16Order relies on a document starting with a mark or an ASCII character.
func utf16Order(raw []byte) (order unicode.Endianness, ok bool) {
	switch {
	case len(raw) < 2:
		return order, false
	case raw[0] == 0xFF && raw[1] == 0xFE, raw[0] != 0 && raw[1] == 0:
		return unicode.LittleEndian, true
	case raw[0] == 0xFE && raw[1] == 0xFF, raw[0] == 0 && raw[1] != 0:
		return unicode.BigEndian, true
	}
	return order, false
}
