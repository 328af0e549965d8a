package deploy

import (
	"archive/zip"
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/config"
)

// executables are the names under which the two clouds start blobferry.
var executables = []string{"blobferry", "bootstrap"}

// localSettings is for `func start`, and is where people keep secrets.
const localSettings = "local.settings.json"

// Zip writes a folder as a package.
func Zip(out io.Writer, folder fs.FS) error {
	archive := zip.NewWriter(out)
	err := fs.WalkDir(folder, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || name == localSettings {
			return err
		}
		content, err := fs.ReadFile(folder, name)
		if err != nil {
			return err
		}
		return add(archive, name, time.Now(), content)
	})
	return errors.Join(err, archive.Close())
}

// Pack writes the package with the configuration added. It fixes what a zip made on
// Windows lacks: run bits, and slashes in names.
func Pack(out io.Writer, in *zip.Reader, configuration []byte) error {
	archive, runnable := zip.NewWriter(out), false
	for _, file := range in.File {
		name := strings.TrimPrefix(strings.ReplaceAll(file.Name, `\`, "/"), "./")
		isFolder := name == "" || strings.HasSuffix(name, "/")
		if isFolder || name == config.DefaultFile || name == localSettings {
			continue
		}
		content, err := contentOf(file)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		if bare := strings.TrimSuffix(name, ".exe"); slices.Contains(executables, bare) {
			if system := otherSystem(content); system != "" {
				return fmt.Errorf("its %s is built for %s, and both clouds run Linux on x86-64; run make package with no AZURE_OS or AZURE_ARCH", name, system)
			}
			name, runnable = bare, true
		}
		if err := add(archive, name, file.Modified, content); err != nil {
			return err
		}
	}
	if !runnable {
		return errors.New("it has no blobferry or bootstrap at its top; zip a folder's contents and not the folder, or run make package")
	}
	return errors.Join(add(archive, config.DefaultFile, time.Now(), configuration), archive.Close())
}

func contentOf(file *zip.File) ([]byte, error) {
	content, err := file.Open()
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return io.ReadAll(content)
}

func add(archive *zip.Writer, name string, modified time.Time, content []byte) error {
	header := &zip.FileHeader{Name: name, Method: zip.Deflate, Modified: modified}
	// Neither cloud runs the code as the files' owner, whatever the builder's umask, and Windows keeps no run bit.
	header.SetMode(0o644)
	if slices.Contains(executables, name) {
		header.SetMode(0o755)
	}
	entry, err := archive.CreateHeader(header)
	if err == nil {
		_, err = entry.Write(content)
	}
	return err
}

// otherSystem names what a program is built for, if that is known not to be Linux on x86-64.
func otherSystem(program []byte) string {
	if file, err := elf.NewFile(bytes.NewReader(program)); err == nil && file.Machine != elf.EM_X86_64 {
		return strings.ToLower(strings.TrimPrefix(file.Machine.String(), "EM_"))
	}
	for magic, system := range map[string]string{"MZ": "Windows", "\xcf\xfa\xed\xfe": "macOS"} {
		if bytes.HasPrefix(program, []byte(magic)) {
			return system
		}
	}
	return ""
}
