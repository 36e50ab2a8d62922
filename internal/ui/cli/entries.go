package cli

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/wilco-mcptt/wilco/server"
)

// collection is the users, the groups or the aliases of a system.
type collection struct {
	command, one, many string
	keys               reflect.Type      // as the configuration file has them
	help               map[string]string // of the keys whose flags are listed
	example            string            // of flags for add
}

var (
	users = collection{"user", "user", "users", reflect.TypeFor[server.UserConfig](), map[string]string{
		"name":     "the display `NAME`",
		"password": "the `PASSWORD`, which other programs on this machine can see; prefer --password-file",
		"groups":   "the `GROUPS` of which the user is a member",
		"admin":    "let the user administer the system",
		"disabled": "keep the user from logging in, and end the user's calls",
		"priority": "the highest floor priority, a `NUMBER` from 0 to 255",
		"allow":    "grant `RIGHTS` of the TS 24.484 ruleset, without \"allow-\"",
		"deny":     "take `RIGHTS` away",
	}, `dave --name "Dave Lister" --password-file secret.txt --groups fire,canteen`}
	groups = collection{"group", "group", "groups", reflect.TypeFor[server.GroupConfig](), map[string]string{
		"name":     "the display `NAME`",
		"type":     "the `TYPE`: prearranged or chat",
		"members":  "the `USERS` who are members",
		"disabled": "take no calls",
		"deny":     "`RIGHTS` that members lack here, such as emergency-call",
	}, "rescue --type chat --members alice,bob"}
	aliases = collection{"functional-alias", "alias", "aliases", reflect.TypeFor[server.AliasConfig](), map[string]string{
		"name":        "the display `NAME`",
		"users":       "the `USERS` who may activate it",
		"max_holders": "the `NUMBER` who may have it active at once",
	}, "duty-officer --users alice,bob --max-holders 1"}
)

// shown is what the tables take of an entry.
type shown struct {
	ID, Name, Type                string
	Groups, Users, Holders, Notes []string
	Admin, Disabled, Online       bool
	FromFile                      bool `json:"from_file"`
	HasPassword                   bool `json:"has_password"`
	MemberCount                   int  `json:"member_count"`
	Affiliated                    int
}

// report is what the API says of an import or a removal.
type report struct {
	Added, Changed, Unchanged int
	Changes, Notes            []string
}

func marks(all map[string]bool) string {
	maps.DeleteFunc(all, func(_ string, set bool) bool { return !set })
	return strings.Join(slices.Sorted(maps.Keys(all)), ", ")
}

func userCommand(out *console) *cobra.Command {
	return users.commands(out, "ID NAME GROUPS STATE", func(a *api, e shown) []string {
		return []string{a.short(e.ID), e.Name, a.short(e.Groups...), marks(map[string]bool{
			"admin": e.Admin, "disabled": e.Disabled, "on the air": e.Online, "in the file": e.FromFile, "no password": !e.HasPassword,
		})}
	})
}

func groupCommand(out *console) *cobra.Command {
	return groups.commands(out, "ID NAME TYPE MEMBERS AFFILIATED STATE", func(a *api, e shown) []string {
		return []string{
			a.short(e.ID), e.Name, e.Type, strconv.Itoa(e.MemberCount), strconv.Itoa(e.Affiliated),
			marks(map[string]bool{"disabled": e.Disabled, "in the file": e.FromFile}),
		}
	})
}

func functionalAliasCommand(out *console) *cobra.Command {
	return aliases.commands(out, "ID NAME USERS HOLDERS", func(a *api, e shown) []string {
		return []string{a.short(e.ID), e.Name, a.short(e.Users...), a.short(e.Holders...)}
	})
}

func (c collection) commands(out *console, header string, row func(*api, shown) []string) *cobra.Command {
	list := &cobra.Command{Use: "list [SEARCH]", Short: "List the " + c.many + ", or those whose names have the words of SEARCH"}
	return family(c.command, "Add, change, list, import and export "+c.many,
		"Works whether or not the server is running. If it is, changes reach it at once.\nEach change goes into the audit log.",
		c.add(out), listing(list, out, c.many, 0, header, row), c.show(out), c.set(out), c.remove(out), c.importCommand(out), c.exportCommand(out))
}

func (c collection) path(name string) string { return c.many + "/" + url.PathEscape(name) }

const everyKey = "Every key of such an entry in the configuration file is a flag too, with - for _ and for the dot in forward.to."

func (c collection) add(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use: "add ID", Short: "Add one " + c.one, Long: "Adds one " + c.one + ".\n\n" + everyKey,
		Example: "  wilco " + c.command + " add " + c.example, Args: arguments(1, 1, "ID"),
	}
	flags := c.entryFlags(cmd, false)
	return administer(cmd, out, func(ctx context.Context, a *api, args []string) error {
		entry, err := flags.entry(ctx)
		if err != nil {
			return err
		}
		entry["id"] = args[0]
		var added shown
		if err := a.call(ctx, http.MethodPost, c.many, nil, entry, &added); err != nil {
			return err
		}
		if out.result("added %s", added.ID); c.one == users.one && !added.HasPassword {
			out.note("without a password, the user can come on the air only through a trusted SIP core")
		}
		return nil
	})
}

func (c collection) set(out *console) *cobra.Command {
	cmd := &cobra.Command{
		Use: "set ID", Short: "Change one " + c.one, Args: arguments(1, 1, "ID"),
		Long: "Changes what the flags name, and leaves the rest.\n\n" + everyKey + `
The flag of a list replaces it, and the same with add- or remove- before it edits it.
Only --allow and --deny add by themselves.`,
		Example: "  wilco user set dave --disabled\n  wilco group set fire --add-members dave --unset hang_time",
	}
	flags := c.entryFlags(cmd, true)
	return administer(cmd, out, func(ctx context.Context, a *api, args []string) error {
		entry, err := flags.entry(ctx)
		if err != nil {
			return err
		}
		if len(entry) == 0 {
			return misuse("no flag says what to change")
		}
		var changed shown
		if err := a.call(ctx, http.MethodPatch, c.path(args[0]), nil, entry, &changed); err != nil {
			return err
		}
		out.result("changed %s", changed.ID)
		a.notes(changed.Notes)
		return nil
	})
}

func (a *api) notes(notes []string) {
	for _, note := range notes {
		a.out.note("note: %s", note)
	}
}

func (c collection) remove(out *console) *cobra.Command {
	cmd := &cobra.Command{Use: "remove ID", Short: "Remove one " + c.one, Args: arguments(1, 1, "ID")}
	return administer(cmd, out, func(ctx context.Context, a *api, args []string) error {
		var done report
		if err := a.call(ctx, http.MethodDelete, c.path(args[0]), nil, nil, &done); err != nil {
			return err
		}
		out.lines("", strings.Join(done.Changes, "\n"))
		a.notes(done.Notes)
		return nil
	})
}

func (c collection) show(out *console) *cobra.Command {
	cmd := &cobra.Command{Use: "show ID", Short: "Show one " + c.one + ", with the keys that are not at their defaults", Args: arguments(1, 1, "ID")}
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object")
	return administer(cmd, out, func(ctx context.Context, a *api, args []string) error {
		var entry map[string]any
		if err := a.call(ctx, http.MethodGet, c.path(args[0]), nil, nil, &entry); err != nil {
			return err
		}
		if *asJSON {
			return out.json(entry)
		}
		out.result("id: %s", entry["id"])
		delete(entry, "id")
		text, err := yaml.Marshal(entry)
		out.lines("", string(text))
		return err
	})
}
