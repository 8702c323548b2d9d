package cli

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/diag"
)

// writeFile writes a file that the user named. It replaces a regular one in one
// step and keeps its mode, but writes through a link, a device or a pipe.
func writeFile(path string, write func(io.Writer) error) error {
	info, err := os.Lstat(path)
	if err != nil {
		return unwritable(path, atomicfile.WriteFrom(path, 0o644, write))
	} else if info.Mode().IsRegular() {
		return unwritable(path, atomicfile.WriteFrom(path, info.Mode().Perm(), write))
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o644)
	if err == nil {
		err = errors.Join(write(file), file.Close())
	}
	return unwritable(path, err)
}

func writeBytes(path string, data []byte) error {
	return writeFile(path, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// unwritable words an error of the file system's, and returns any other as it is.
func unwritable(path string, err error) error {
	if !errors.As(err, new(*fs.PathError)) && !errors.As(err, new(*os.LinkError)) {
		return err
	}
	return diag.Pos{Path: path}.Errorf("file_unwritable", "cannot write it: %v", err).
		WithRemedy("name a file in a directory that you can write to, on a disk with room")
}

// reportFiles is the output of a command that writes files to start from. next says what to do with them.
func (in *invocation) reportFiles(files []string, next string) {
	in.report(struct {
		Files []string `json:"files"`
	}{files}, func() {
		for _, file := range files {
			in.say("wrote %s", file)
		}
		in.progress("\nNext:\n%s", next)
	})
}
