package cli

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/spf13/cobra"
)

// journalPage is how much of a journal is printed unless --limit says otherwise.
const journalPage = 50

type callRow struct {
	ID, Kind, Caller, Priority, Outcome string
	Called, Participants, Talkers       []string
	Began, Ended                        time.Time
	Bearer                              struct {
		ID        string
		Listeners []string
	}
}

// bearer names the call's bearer, with how many listen there.
func (c *callRow) bearer() string {
	if c.Bearer.ID == "" {
		return ""
	}
	return c.Bearer.ID + " (" + strconv.Itoa(len(c.Bearer.Listeners)) + ")"
}

func local(t time.Time) string { return t.Local().Format(time.DateTime) }

func callsCommand(out *console) *cobra.Command {
	live := listing(&cobra.Command{Use: "list [SEARCH]", Short: "List the calls in progress"}, out, "calls", 0,
		"ID BEGAN KIND PRIORITY CALLER CALLED PARTICIPANTS TALKING BEARER", func(a *api, c callRow) []string {
			return []string{c.ID, local(c.Began), c.Kind, c.Priority, a.short(c.Caller), a.short(c.Called...), strconv.Itoa(len(c.Participants)), a.short(c.Talkers...), c.bearer()}
		})
	past := listing(&cobra.Command{Use: "records [SEARCH]", Short: "List the calls that have ended or were refused, newest first"}, out, "records", journalPage,
		"ID BEGAN LASTED KIND CALLER CALLED OUTCOME", func(a *api, c callRow) []string {
			return []string{c.ID, local(c.Began), c.Ended.Sub(c.Began).Round(time.Second).String(), c.Kind, a.short(c.Caller), a.short(c.Called...), c.Outcome}
		})
	release := administer(&cobra.Command{Use: "release ID", Short: "End a call", Args: arguments(1, 1, "ID")}, out,
		func(ctx context.Context, a *api, args []string) error {
			return a.call(ctx, http.MethodDelete, "calls/"+url.PathEscape(args[0]), nil, nil, nil)
		})
	return family("calls", "See calls, past and present, and why one failed", "", live, past, traceCommand(out), release)
}

func traceCommand(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use: "trace ID", Short: "Show a recent call's SIP and floor messages, without secrets", Args: arguments(1, 1, "ID"),
		Example: "  wilco calls trace ID --full\n  wilco calls trace ID --output call.pcap",
	}
	full := cmd.Flags().Bool("full", false, "print all of each message")
	output := cmd.Flags().StringP("output", "o", "", "write a pcap `FILE` instead; - is standard output")
	return administer(cmd, out, func(ctx context.Context, a *api, args []string) error {
		var ladder struct {
			Complete bool
			Messages []struct {
				Time                    time.Time
				From, To, Summary, Text string
			}
		}
		path := "calls/" + url.PathEscape(args[0])
		if err := a.call(ctx, http.MethodGet, path+"/messages", nil, nil, &ladder); err != nil {
			return err
		}
		switch {
		case len(ladder.Messages) == 0:
			return errors.New("the call's messages are gone: a server keeps them in memory, as far as history.trace_mib reaches")
		case !ladder.Complete:
			out.note("note: some of the call's messages are gone")
		}
		if *output != "" {
			return a.download(ctx, path+"/pcap", nil, *output, true)
		}
		for _, m := range ladder.Messages {
			if out.result("%s  %s > %s  %s", m.Time.Local().Format(clockTime), a.short(m.From), a.short(m.To), m.Summary); *full {
				out.lines("    ", m.Text)
			}
		}
		return nil
	})
}

func auditCommand(out *console) *cobra.Command {
	type record struct {
		Time                    time.Time
		Kind, Who, Whom, Detail string
	}
	return listing(&cobra.Command{Use: "audit [SEARCH]", Short: "Print the audit log, newest first"}, out, "audit", journalPage,
		"TIME WHAT WHO WHOM DETAIL", func(a *api, r record) []string {
			return []string{local(r.Time), r.Kind, a.short(r.Who), a.short(r.Whom), r.Detail}
		})
}
