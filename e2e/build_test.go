package e2e_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"syscall"

	"github.com/blobferry/blobferry/internal/testbed"
)

// build makes a target of the Makefile, so that the tests run what a user would get.
func build(target string) error {
	cmd := exec.Command("make", target)
	cmd.Dir = testbed.Root()
	out, err := cmd.CombinedOutput()
	if err != nil {
		return fmt.Errorf("make %s: %w\n%s", target, err, out)
	}
	return nil
}

// lockPackages keeps a second run in this clone from replacing dist/ under the first, until the file is closed.
func lockPackages() (*os.File, error) {
	if err := os.MkdirAll(testbed.Root("bin"), 0o750); err != nil {
		return nil, err
	}
	lock, err := os.Create(testbed.Root("bin/e2e.lock"))
	if err != nil {
		return nil, err
	}
	err = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		fmt.Fprintln(os.Stderr, "waiting for another run of these tests to finish with dist/")
		err = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX)
	}
	return lock, err
}

// refuseCaching makes go test run these tests every time. It cannot see what make
// reads, so after an edit in cmd/ it would repeat the last pass. It keeps no result
// of a run that leaves no log of the files that it opened.
func refuseCaching() error {
	flag.Parse() // or m.Run would, and set the flag again
	return flag.Set("test.testlogfile", "")
}
