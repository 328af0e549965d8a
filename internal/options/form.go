package options

// Shape is how many values an option has.
type Shape uint8

// The shapes.
const (
	Value  Shape = iota
	Values       // one, or a list; a flag is repeated
	Pairs        // names and values; a flag is repeated with NAME=VALUE
)

// Type is what each value is in JSON.
type Type uint8

// The types.
const (
	String Type = iota
	Switch      // true or false; a flag is true when present
	Integer
	Number
	StringOrInteger
	Object // with the Form's Keys
	Hidden // the key is blobferry's own, or is only refused
)

// Form is how an option is written. The readers take other spellings too.
type Form struct {
	Shape Shape
	Type  Type
	// Word stands for a value in help, as GLOB does.
	Word    string
	Choices []string
	Keys    []Option
}

// The common forms.
var (
	Flag           = Form{Type: Switch}
	Count          = Form{Type: Integer, Word: "COUNT"}
	Size           = Quantity("SIZE")
	Duration       = Text("DURATION")
	Time           = Text("TIME")
	URL            = Text("URL")
	NamesAndValues = Form{Shape: Pairs, Word: "NAME=VALUE"}
	Unlisted       = Form{Type: Hidden}
)

// Text is the form of any text.
func Text(word string) Form { return Form{Word: word} }

// Quantity is the form of a number that may have a unit.
func Quantity(word string) Form { return Form{Type: StringOrInteger, Word: word} }

// OneOf is the form of a choice.
func OneOf[T ~string](word string, choices ...T) Form {
	form := Text(word)
	for _, choice := range choices {
		form.Choices = append(form.Choices, string(choice))
	}
	return form
}

// Group is the form of keys and their values.
func Group(keys []Option) Form { return Form{Type: Object, Keys: keys} }

// List is the form of any number of values.
func (f Form) List() Form {
	f.Shape = Values
	return f
}
