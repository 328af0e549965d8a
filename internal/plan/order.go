package plan

import "unicode/utf8"

// Services do not all list in one order. Under a hierarchical namespace / comes before
// every other character, and where names are kept in UTF-16 an emoji comes before U+E000.

// before reports whether a comes before b in every such order.
func before(a, b string) bool {
	x, y := firstDifference(a, b)
	slashFirst := y == '/' && x >= 0
	emojiFirst := x >= 0xE000 && x <= 0xFFFF && y > 0xFFFF
	return x < y && !slashFirst && !emojiFirst
}

// likelyBefore takes the order that the entry's own listing is most likely to have.
func likelyBefore(a, b string, hierarchical bool) bool {
	x, y := firstDifference(a, b)
	partsAtSlash := min(x, y) >= 0 && (x == '/' || y == '/')
	if hierarchical && partsAtSlash {
		return x == '/'
	}
	return x < y
}

// firstDifference gives -1 for a name that has ended.
func firstDifference(a, b string) (x, y rune) {
	at := shared(a, b)
	runeAt := func(name string) rune {
		if at == len(name) {
			return -1
		}
		r, _ := utf8.DecodeRuneInString(name[at:])
		return r
	}
	return runeAt(a), runeAt(b)
}

// shared is the length in bytes of the whole characters that both names start with.
func shared(a, b string) (length int) {
	for length < len(a) && length < len(b) && a[length] == b[length] {
		length++
	}
	for length > 0 && length < len(a) && !utf8.RuneStart(a[length]) {
		length--
	}
	return length
}
