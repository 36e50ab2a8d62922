package cli

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf16"

	"github.com/spf13/cobra"

	"github.com/wilco-mcptt/wilco/server"
)

// api is the admin API of the system in --config.
type api struct {
	admin  *server.Admin
	out    *console
	config string // its path
}

// administer makes a cobra action of work on the admin API, and gives the command
// its --config.
func administer(cmd *cobra.Command, out *console, work func(ctx context.Context, a *api, args []string) error) *cobra.Command {
	path := configFlag(cmd)
	cmd.Flags().SortFlags = false
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		config, err := server.LoadConfig(*path)
		if err != nil {
			return err
		}
		admin, err := server.OpenAdmin(ctx, config)
		if err != nil {
			return err
		}
		defer admin.Close()
		if err := work(ctx, &api{admin, out, *path}, args); err != nil || !out.abandoned() {
			return err
		}
		return errUnread
	})
	return cmd
}

// family is a command that only holds others.
func family(use, short, long string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Long: long, Args: cobra.NoArgs}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() } // cobra checks the arguments only of a command that runs
	cmd.AddCommand(commands...)
	return cmd
}

// send returns the body of a response that is no refusal. path is below /api/.
func (a *api) send(ctx context.Context, method, path string, query url.Values, mediaType string, body []byte) (io.ReadCloser, error) {
	req, err := http.NewRequestWithContext(ctx, method, "http://wilco/api/"+path+"?"+query.Encode(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", mediaType)
	resp, err := a.admin.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	if resp.StatusCode < http.StatusMultipleChoices {
		return resp.Body, nil
	}
	defer resp.Body.Close()
	return nil, a.refusal(resp)
}

// refused is an error that the API has answered with.
type refused struct{ error }

// refusal prints all the faults in a response but the last, and returns that.
func (a *api) refusal(resp *http.Response) error {
	var problem struct {
		Detail string
		Errors []struct{ Location, Message string }
	}
	text, _ := io.ReadAll(resp.Body) // the status is enough to go by
	if json.Unmarshal(text, &problem) != nil {
		problem.Detail = strings.TrimSpace(string(text))
	}
	last := cmp.Or(problem.Detail, resp.Status)
	for i, fault := range problem.Errors {
		if i > 0 {
			a.out.note("wilco: %s", last)
		}
		place := strings.TrimPrefix(strings.TrimPrefix(fault.Location, "body"), ".")
		last = strings.TrimPrefix(place+": "+fault.Message, ": ")
	}
	return refused{errors.New(last)}
}

// call sends in, unless it is nil, and reads the answer into out, unless that is.
func (a *api) call(ctx context.Context, method, path string, query url.Values, in, out any) error {
	var request []byte
	if in != nil {
		request, _ = json.Marshal(in) // maps of text
	}
	body, err := a.send(ctx, method, path, query, "application/json", request)
	if err != nil {
		return err
	}
	defer body.Close()
	if out == nil {
		return nil
	}
	return json.NewDecoder(body).Decode(out)
}

// maxPage is the most that the API puts on one.
const maxPage = 10_000

// list returns the items of all pages, but no more than most unless that is 0.
func (a *api) list(ctx context.Context, path, search string, most int) ([]json.RawMessage, error) {
	items := []json.RawMessage{}
	query := url.Values{"q": {search}, "limit": {strconv.Itoa(min(cmp.Or(most, maxPage), maxPage))}}
	for {
		var page struct {
			Items []json.RawMessage
			Total int
			Next  json.Number
		}
		if err := a.call(ctx, http.MethodGet, path, query, nil, &page); err != nil {
			return nil, err
		}
		switch items = append(items, page.Items...); {
		case most > 0 && len(items) >= most:
			return items[:most], nil
		case page.Next != "":
			query.Set("before", page.Next.String())
		case len(items) < page.Total && len(page.Items) > 0:
			query.Set("offset", strconv.Itoa(len(items)))
		default:
			return items, nil
		}
	}
}

// listing makes a command that prints a collection as a table, or as a JSON array.
// most is the default of --limit.
func listing[T any](cmd *cobra.Command, out *console, path string, most int, header string, row func(a *api, item T) []string) *cobra.Command {
	cmd.Args = arguments(0, 1, "")
	asJSON := cmd.Flags().Bool("json", false, "print one JSON array")
	limit := cmd.Flags().Uint("limit", uint(most), "print `N` at most; 0 is all")
	return administer(cmd, out, func(ctx context.Context, a *api, args []string) error {
		items, err := a.list(ctx, path, strings.Join(args, ""), int(*limit))
		if err != nil {
			return err
		}
		if *asJSON {
			return out.json(items)
		}
		rows := [][]string{strings.Fields(header)}
		for _, raw := range items {
			var item T
			if err := json.Unmarshal(raw, &item); err != nil {
				return err
			}
			rows = append(rows, row(a, item))
		}
		out.table(rows)
		return nil
	})
}

// short returns IDs of the system's own domain as bare names, and separated by commas.
func (a *api) short(ids ...string) string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = id
		if name, own := strings.CutSuffix(id, "@"+a.admin.Domain()); own {
			names[i] = strings.TrimPrefix(name, "sip:")
		}
	}
	return strings.Join(names, ",")
}

// table prints rows on standard output, in columns.
func (c *console) table(rows [][]string) {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for _, cell := range row {
			fmt.Fprint(w, printable(cell), "\t")
		}
		fmt.Fprintln(w)
	}
	w.Flush()
	c.lines("", text.String())
}

// lines prints text of several lines on standard output.
func (c *console) lines(indent, text string) {
	for line := range strings.Lines(text) {
		c.result("%s%s", indent, strings.TrimRight(line, " \r\n"))
	}
}

// json prints a value on one line of standard output. What printable would replace
// is escaped instead, so that a program gets it back.
func (c *console) json(value any) error {
	var text, safe strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	for _, r := range strings.TrimSpace(text.String()) {
		if unicode.IsGraphic(r) {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	c.result("%s", safe.String())
	return nil
}
