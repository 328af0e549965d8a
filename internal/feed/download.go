package feed

import "errors"

var errCutShort = errors.New("it is cut short")

// fetchError is the service's or the network's, and says nothing of the file.
type fetchError struct{ error }

func (e fetchError) Unwrap() error { return e.error }

// The sizes of a download's first request, which is for the header, and of the others.
const firstRange, laterRange = 256 << 10, 2 << 20

// download reads a blob up to the size at which it was listed.
type download struct {
	get          func(offset, count int64) ([]byte, error)
	offset, size int64
	ahead        []byte // from offset
}

func (d *download) seek(offset int64) {
	d.ahead, d.offset = d.ahead[min(offset-d.offset, int64(len(d.ahead))):], offset
}

func (d *download) fill() error {
	if len(d.ahead) > 0 {
		return nil
	}
	count := int64(laterRange)
	if d.offset == 0 {
		count = firstRange
	}
	if d.offset < d.size {
		fetched, err := d.get(d.offset, min(count, d.size-d.offset))
		if err != nil {
			return fetchError{err}
		}
		d.ahead = fetched
	}
	if len(d.ahead) == 0 {
		return errCutShort
	}
	return nil
}

func (d *download) Read(into []byte) (int, error) {
	if err := d.fill(); err != nil {
		return 0, err
	}
	n := copy(into, d.ahead)
	d.seek(d.offset + int64(n))
	return n, nil
}

func (d *download) ReadByte() (byte, error) {
	var one [1]byte
	_, err := d.Read(one[:])
	return one[0], err
}
