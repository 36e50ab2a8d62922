package cli

import (
	"archive/zip"
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/spf13/cobra"
)

// maxImport is the most that the API takes.
const maxImport = 64 << 20

var formatsByExtension = map[string]string{
	".csv": "csv", ".tsv": "csv", ".yaml": "yaml", ".yml": "yaml", ".json": "yaml", ".xml": "xml", ".zip": "zip",
}

// formatFlag adds --format. Its result returns that, or else what a file's name says.
func formatFlag(cmd *cobra.Command, help string, formats ...string) func(path string) (string, error) {
	format := cmd.Flags().String("format", "", "the `FORMAT`: "+strings.Join(formats, ", ")+"; "+help)
	offer(cmd, "format", formats...)
	return func(path string) (string, error) {
		if *format != "" && !slices.Contains(formats, *format) {
			return "", misuse("--format is one of %s", strings.Join(formats, ", "))
		}
		if implied := formatsByExtension[strings.ToLower(filepath.Ext(path))]; slices.Contains(formats, implied) {
			return cmp.Or(*format, implied), nil
		}
		return *format, nil
	}
}

func (c collection) importCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE...",
		Short: "Add and change " + c.many + " from a file: all of them, or none",
		Long: `Adds the entries of FILE, and changes those that exist. If one is wrong, nothing changes.

FILE is CSV with a header, YAML as in the configuration file, or XML: a user profile of
TS 24.484 or a group document of TS 24.481. Several XML files, or a ZIP archive of them,
are one import. - is standard input.

The columns of a CSV are the keys of the configuration file, and for users also "groups".
Only "id" is required. Semicolons separate the items of a list.`,
		Example: "  wilco " + c.command + " import --dry-run " + c.many + ".csv",
		Args:    arguments(1, math.MaxInt, "FILE"),
	}
	dryRun, createGroups := cmd.Flags().Bool("dry-run", false, "check and report, and change nothing"), false
	if c.one == users.one {
		cmd.Flags().BoolVar(&createGroups, "create-groups", false, "make the groups that users name and that do not exist")
	}
	formatOf := formatFlag(cmd, "the default goes by the file's name or content", "csv", "yaml", "xml")
	return administer(cmd, out, func(ctx context.Context, a *api, paths []string) error {
		format, err := formatOf(paths[0])
		if err != nil {
			return err
		}
		data, err := abandonable(ctx, func() ([]byte, error) { return readImport(paths) })
		if err != nil {
			return err
		}
		query := url.Values{"format": {format}, "dry_run": {strconv.FormatBool(*dryRun)}, "create_groups": {strconv.FormatBool(createGroups)}}
		done, err := a.upload(ctx, "import/"+c.many, query, data)
		if err != nil {
			return err
		}
		a.summarise(done, c.many, *dryRun)
		return nil
	})
}

// readImport returns one file as it is, and several as an archive.
func readImport(paths []string) (data []byte, err error) {
	if len(paths) == 1 {
		data, err = readBounded(paths[0])
	} else {
		data, err = archive(paths)
	}
	switch {
	case err != nil:
		return nil, err
	case len(data) == 0:
		return nil, fmt.Errorf("%s is empty", paths[0])
	case len(data) >= maxImport:
		return nil, fmt.Errorf("an import takes less than %d MiB; split it", maxImport>>20)
	}
	return data, nil
}

func readBounded(path string) ([]byte, error) {
	file, err := openInput(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxImport))
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", path, bare(err))
	}
	return data, nil
}

func openInput(path string) (io.ReadCloser, error) {
	if path == standardStream {
		return io.NopCloser(os.Stdin), nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", path, bare(err))
	}
	return file, nil
}

func archive(paths []string) ([]byte, error) {
	var all bytes.Buffer
	w := zip.NewWriter(&all)
	for _, path := range paths {
		if !strings.EqualFold(filepath.Ext(path), ".xml") {
			return nil, misuse("only .xml files can be imported together, and %s is none", path)
		}
		data, err := readBounded(path)
		if err != nil {
			return nil, err
		}
		member, err := w.Create(filepath.Base(path))
		if err != nil {
			return nil, err
		}
		_, _ = member.Write(data) // to memory
	}
	err := w.Close()
	return all.Bytes(), err
}

func (a *api) upload(ctx context.Context, path string, query url.Values, data []byte) (done report, err error) {
	stop := a.showProgress(ctx)
	body, err := a.send(ctx, http.MethodPost, path, query, "application/octet-stream", data)
	if stop(); errors.As(err, new(refused)) {
		return done, fmt.Errorf("%w; nothing is changed", err)
	} else if err != nil {
		return done, err
	}
	defer body.Close()
	return done, json.NewDecoder(body).Decode(&done)
}

func (a *api) summarise(done report, what string, dryRun bool) {
	a.notes(done.Notes)
	if !dryRun {
		a.out.result("%s: %d added, %d changed, %d unchanged", what, done.Added, done.Changed, done.Unchanged)
		return
	}
	if a.out.lines("", strings.Join(done.Changes, "\n")); done.Added+done.Changed > len(done.Changes) {
		a.out.result("and more")
	}
	a.out.result("%s: %d to add, %d to change, %d unchanged; this was a dry run, and nothing is changed", what, done.Added, done.Changed, done.Unchanged)
}

// showProgress draws a bar from the API's events until stop, if a person is looking.
func (a *api) showProgress(ctx context.Context) (stop func()) {
	if !isTerminal(os.Stderr) {
		return func() {}
	}
	events, err := a.send(ctx, http.MethodGet, "events", nil, "", nil)
	if err != nil {
		return func() {} // the import will say what is wrong
	}
	var drawing sync.WaitGroup
	drawing.Go(func() {
		bar, unfinished := a.out.bar(), false
		for lines := bufio.NewScanner(events); lines.Scan(); {
			var p struct {
				Stage       string
				Done, Total int
			}
			if data, ok := bytes.CutPrefix(lines.Bytes(), []byte("data:")); ok && json.Unmarshal(data, &p) == nil && p.Total > 0 {
				bar(p.Stage, p.Done, p.Total)
				unfinished = p.Done < p.Total
			}
		}
		if unfinished {
			a.out.note("")
		}
	})
	return func() {
		events.Close()
		drawing.Wait()
	}
}

func (c collection) exportCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export [ID...]",
		Short: "Write " + c.many + " in a form that import reads",
		Long: `Writes the entries named, or all, without passwords.

The format xml is the user profile of TS 24.484 or the group document of TS 24.481, for
one entry; zip is an archive with one for each.`,
		Example: "  wilco " + c.command + " export --output " + c.many + ".csv",
	}
	output := cmd.Flags().StringP("output", "o", standardStream, "write to `FILE`")
	formatOf := formatFlag(cmd, "the default goes by --output, or is csv", "csv", "yaml", "xml", "zip")
	return administer(cmd, out, func(ctx context.Context, a *api, ids []string) error {
		format, err := formatOf(*output)
		if err != nil {
			return err
		}
		return a.download(ctx, "export/"+c.many, url.Values{"format": {cmp.Or(format, "csv")}, "id": ids}, *output, format == "zip")
	})
}

// download saves a response to the file of --output.
func (a *api) download(ctx context.Context, path string, query url.Values, output string, binary bool) error {
	if output != standardStream || binary {
		if err := checkOutput("output", output, a.config); err != nil {
			return err
		}
	}
	body, err := a.send(ctx, http.MethodGet, path, query, "", nil)
	if err != nil {
		return err
	}
	defer body.Close()
	data, err := io.ReadAll(body)
	switch {
	case err != nil:
		return err
	case output != standardStream:
		err = os.WriteFile(output, data, 0o600)
	case isTerminal(os.Stdout):
		a.out.lines("", string(data))
	default:
		_, err = a.out.yieldOutput().Write(data)
	}
	if err != nil {
		return cannotWrite(output, err)
	}
	return nil
}
