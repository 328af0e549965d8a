package object

// Entry is one object of a listing.
type Entry struct {
	Name string // below the listed prefix
	Props
}

// PageRequest asks for one page of a listing.
type PageRequest struct {
	// From asks to start at this name below the prefix. A service may ignore or refuse it.
	From   string
	Marker string // "" is the start; any other comes from a page with the same From
	Limit  int
	// Protection asks for legal holds and immutability policies, which some kinds of account cannot list.
	Protection bool
	// Tags asks for index tags, which take a permission of their own.
	Tags bool
}

// Page is one page of a listing. It can be empty and still have a Next.
type Page struct {
	Entries []Entry
	Next    string
}

// Stream is a Page that is read as it arrives.
type Stream interface {
	// Read returns nil after the last entry. An entry is good until the next call.
	Read() (*Entry, error)
	// Next is the page's marker, once Read has returned nil.
	Next() string
	Close()
}

// Stream gives the page's entries one by one.
func (p Page) Stream() Stream { return &pageStream{p} }

type pageStream struct{ rest Page }

func (s *pageStream) Read() (entry *Entry, _ error) {
	if len(s.rest.Entries) > 0 {
		entry, s.rest.Entries = &s.rest.Entries[0], s.rest.Entries[1:]
	}
	return entry, nil
}

func (s *pageStream) Next() string { return s.rest.Next }

func (*pageStream) Close() {}

// Collect reads a whole Stream, and closes it.
func Collect(stream Stream) (page Page, err error) {
	defer stream.Close()
	for {
		entry, err := stream.Read()
		if err != nil {
			return Page{}, err
		}
		if entry == nil {
			page.Next = stream.Next()
			return page, nil
		}
		page.Entries = append(page.Entries, *entry)
	}
}
