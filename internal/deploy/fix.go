package deploy

import (
	"os"
	"slices"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/loose"
)

// fix is one addition to the text of a parameters file.
type fix struct {
	addition
	apply func(text string) string
}

// addition tells fixes apart. An account can have several entries that need the same.
type addition struct {
	says  string
	entry int
}

func (f *fix) isWantedBy(g gap) bool { return g.fix != nil && g.fix.addition == f.addition }

// Fix adds to a parameters file what the configuration needs, as far as that can be worked out. It returns
// a line for each change, and for each that could not be made. It takes nothing away, and keeps the file's comments, layout and encoding.
func Fix(path string, cfg *config.Config) (changes, obstacles []string, _ error) {
	file, err := readFile(path)
	if err != nil {
		return nil, nil, err
	}
	// One addition can close other gaps or show new ones, so the text is read again after each.
	tried := map[addition]bool{}
	for {
		gaps := file.parameters.gaps(cfg)
		i := slices.IndexFunc(gaps, func(g gap) bool { return g.fix != nil && !tried[g.fix.addition] })
		if i < 0 {
			break
		}
		next := gaps[i].fix
		tried[next.addition] = true
		text := next.apply(file.text)
		parameters, err := parse(text)
		switch {
		case err != nil: // it would pass one of the template's limits
			obstacles = append(obstacles, err.Error())
		case slices.ContainsFunc(parameters.gaps(cfg), next.isWantedBy):
			obstacles = append(obstacles, "the file cannot be edited as it is written; see whether a key is there twice")
		default:
			file.text, file.parameters, changes = text, parameters, append(changes, next.says)
		}
	}
	if len(changes) == 0 {
		return nil, obstacles, nil
	}
	if err := os.WriteFile(path, loose.EncodeLike(file.raw, file.text), 0o600); err != nil {
		return nil, nil, err
	}
	return changes, obstacles, nil
}
