package admin

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/wilco-mcptt/wilco/internal/audit"
	"github.com/wilco-mcptt/wilco/internal/directory"
)

// maxListed bounds the faults that a refusal lists, and the changes that a report does.
const maxListed = 20

// row is an entry as a request or a file gives it.
type row struct {
	where string // such as "row 7"; empty for the body of a request
	entry Entry
	// whole says that the keys left out take their defaults, instead of staying as
	// they are. A password and a user's groups stay all the same.
	whole bool
}

// order is a change to any number of entries of one kind.
type order struct {
	kind              Kind
	rows              []row
	mayAdd, mayChange bool
	createGroups      bool // that a user's entry names
	dryRun            bool
}

// Report says what a change has done, or would do.
type Report struct {
	Added     int      `json:"added"`
	Changed   int      `json:"changed"`
	Unchanged int      `json:"unchanged"`
	Changes   []string `json:"changes" nullable:"false" doc:"The first few, in words."`
	Notes     []string `json:"notes" nullable:"false" doc:"What deserves a second look."`
}

// plan works out an order on a copy of the directory.
type plan struct {
	*Service
	order
	who   string
	keys  []key
	known directory.Roster

	ids         []string // of each row
	old         []any    // the same; nil for a new entry
	memberships memberships

	amendment directory.Amendment
	report    Report
	faults    []*huma.ErrorDetail
	status    int // of the first fault
}

// put carries out an order: all of it, or nothing. Every change goes this way or
// through remove.
func (s *Service) put(ctx context.Context, o order) (*Report, error) {
	done, err := s.takeTurn(ctx)
	if err != nil {
		return nil, err
	}
	defer done()
	p := &plan{
		Service: s, order: o, who: operator(ctx), keys: s.keys(o.kind), known: s.cfg.Directory.Roster(),
		report: Report{Changes: []string{}, Notes: []string{}},
	}
	if p.work(); p.faults != nil {
		return nil, p.refusal()
	}
	if o.dryRun {
		return &p.report, nil
	}
	accounts := len(p.amendment.Accounts)
	if slices.ContainsFunc(p.amendment.Accounts, func(a directory.Account) bool { return a.Password != "" }) {
		p.amendment.Hashed = func(done int) { s.events.progress("hashing", done, accounts) }
	}
	return &p.report, s.amend(ctx, p.amendment)
}

func (s *Service) takeTurn(ctx context.Context) (done func(), _ error) {
	select {
	case s.turn <- struct{}{}:
		return func() { <-s.turn }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (s *Service) amend(ctx context.Context, a directory.Amendment) error {
	switch err := s.cfg.Directory.Amend(ctx, a); {
	case errors.Is(err, directory.ErrConflict), errors.Is(err, directory.ErrNotFound), errors.Is(err, directory.ErrPasswordNeeded):
		return huma.Error409Conflict(err.Error()) // the directory has changed under the plan
	case err != nil:
		return s.failure(err)
	}
	return nil
}

func (p *plan) work() {
	entries := p.mergeRows()
	if p.faults != nil {
		return
	}
	p.settleMemberships()
	resolved, faults := p.cfg.Schema.Resolve(p.kind, entries, p.known)
	for _, f := range faults {
		p.fault(http.StatusUnprocessableEntity, f.Index, f.Key, "%s", f.Problem)
	}
	if p.faults != nil {
		return
	}
	p.checkNames(resolved.Accounts)
	for i := range p.rows {
		p.events.progress("comparing", i+1, len(p.rows))
		switch p.kind {
		case Users:
			p.takeAccount(i, resolved.Accounts[i])
		case Groups:
			p.takeGroup(i, resolved.Groups[i])
		case Aliases:
			a := resolved.Aliases[i]
			if _, a.FromFile = identify(p.old[i]); p.take(i, p.differences(i, a)) {
				p.amendment.Aliases = append(p.amendment.Aliases, a)
			}
		}
	}
}

// mergeRows returns each row's entry as it is to be.
func (p *plan) mergeRows() []Entry {
	entries := make([]Entry, len(p.rows))
	p.ids, p.old = make([]string, len(p.rows)), make([]any, len(p.rows))
	first := make(map[string]int, len(p.rows))
	for i, r := range p.rows {
		p.events.progress("checking", i+1, len(p.rows))
		id, ok := p.admit(i)
		if !ok {
			continue
		}
		if other, twice := first[id]; twice {
			p.fault(http.StatusUnprocessableEntity, i, keyID, "%q is also in %s; keep one", p.short(id), p.rows[other].where)
			continue
		}
		first[id], p.ids[i], p.old[i] = i, id, p.lookup(p.kind, id)

		base := Entry{}
		if p.old[i] != nil {
			base = p.entry(p.old[i])
		}
		if r.whole {
			maps.DeleteFunc(base, func(key string, _ any) bool { return key != keyGroups })
		}
		entries[i] = p.merge(p.keys, base, r.entry)
		entries[i][keyID] = id
		if p.kind == Users {
			p.planMemberships(i, listOf(entries[i][keyGroups]))
			delete(entries[i], keyGroups)
		}
	}
	return entries
}

// admit returns the ID of a row, if the order may touch it.
func (p *plan) admit(i int) (id string, ok bool) {
	name := Text(p.rows[i].entry[keyID])
	id, err := p.cfg.Directory.Canonical(name)
	holder := slices.IndexFunc(kinds, func(k Kind) bool { return p.lookup(k, id) != nil })
	switch {
	case name == "":
		p.fault(http.StatusUnprocessableEntity, i, keyID, "a name is missing; add one")
	case err != nil:
		p.fault(http.StatusUnprocessableEntity, i, keyID, "%v; write it without spaces, like alice or sip:alice@%s", err, p.cfg.Directory.Domain())
	case holder < 0 && !p.mayAdd:
		p.fault(http.StatusNotFound, i, keyID, "there is no %s %q", p.kind.one(), name)
	case holder >= 0 && (kinds[holder] != p.kind || !p.mayChange):
		p.fault(http.StatusConflict, i, keyID, "the %s %q exists already", kinds[holder].one(), name)
	default:
		return id, true
	}
	return "", false
}

// checkNames makes sure that each name will lead to one user. The directory
// checks it too, but knows of no rows and makes no dry runs.
func (p *plan) checkNames(accounts []directory.Account) {
	d := p.cfg.Directory
	for _, kind := range []struct {
		key, what string
		name      func(*directory.User) string
		holder    func(string) *directory.User
	}{
		{"login", "login name", func(u *directory.User) string { return u.Login }, d.UserByLogin},
		{"impu", "SIP user name", (*directory.User).DigestName, d.UserByDigestName},
	} {
		taken := make(map[string]*directory.User, len(accounts))
		for i, a := range accounts {
			name := kind.name(a.User)
			holder := taken[name]
			if old := kind.holder(name); holder == nil && old != nil && p.known.Users[old.ID] == old {
				holder = old // who is not in the order
			}
			if holder != nil {
				p.fault(http.StatusConflict, i, kind.key, "the %s %q is already that of %s; give each its own %q", kind.what, name, holder.ID, kind.key)
			}
			taken[name] = a.User
		}
	}
}

func (p *plan) takeAccount(i int, a directory.Account) {
	old, _ := p.old[i].(*directory.User)
	_, a.User.FromFile = identify(p.old[i])
	renamed := old.HasPassword() && old.DigestName() != a.User.DigestName()
	if renamed && a.Password == "" {
		p.fault(http.StatusUnprocessableEntity, i, keyPassword, "%v; give it with the new \"impu\"", directory.ErrPasswordNeeded)
	}
	differences := p.differences(i, a.User)
	if a.Password != "" && !p.cfg.Directory.PasswordIs(old, a.Password) {
		differences = append(differences, difference{key: keyPassword})
	}
	changed := len(differences) > 0
	if moved, ok := p.memberships.moves[i]; ok {
		differences = append(differences, moved)
	}
	if p.take(i, differences) && (changed || old == nil) {
		p.amendment.Accounts = append(p.amendment.Accounts, a)
	}
}

func (p *plan) takeGroup(i int, g *directory.Group) {
	if old, _ := p.old[i].(*directory.Group); old != nil && old.FromFile {
		g.FromFile = true
		for j, m := range g.Members {
			g.Members[j].Added = old.Member(m.ID) == nil || old.Member(m.ID).Added
		}
	}
	if p.take(i, p.differences(i, g)) {
		p.amendment.Groups = append(p.amendment.Groups, g)
	}
}

func (p *plan) differences(i int, record any) []difference {
	var before Entry
	if p.old[i] != nil {
		before = p.describe(p.old[i])
	}
	return p.compare(p.keys, before, p.describe(record))
}

// take counts and audits a row, and reports whether it changes anything.
func (p *plan) take(i int, differences []difference) bool {
	action := changed
	switch {
	case p.old[i] == nil:
		action = added
		p.report.Added++
	case len(differences) == 0:
		p.report.Unchanged++
		return false
	default:
		p.report.Changed++
	}
	for _, d := range differences {
		if _, fromFile := identify(p.old[i]); fromFile && !p.outlastsFile(i, d) {
			p.contradictFile(i, d.key, p.ids[i])
			break
		}
	}
	p.note(p.kind, action, p.ids[i], p.summarise(differences))
	return true
}

// outlastsFile reports whether the next start leaves a difference in place.
func (p *plan) outlastsFile(i int, d difference) bool {
	old, isGroup := p.old[i].(*directory.Group)
	if !isGroup || d.key != keyMembers {
		return d.key == keyGroups // planMemberships has seen to those
	}
	gone := map[string]bool{}
	for _, item := range d.removed {
		gone[item] = true
	}
	for j, item := range listOf(d.before) {
		if !old.Members[j].Added && gone[p.brief(item)] {
			return false
		}
	}
	return true
}

// contradictFile deals with a change that the next start will undo. It is worth
// making only on a server that runs, as for a radio that has been stolen.
func (p *plan) contradictFile(i int, key, id string) {
	switch note := fileNote(p.short(id)); {
	case p.cfg.Stopped:
		p.fault(http.StatusConflict, i, key, "%s", note)
	case len(p.report.Notes) < maxListed && !slices.Contains(p.report.Notes, note):
		p.report.Notes = append(p.report.Notes, note)
	}
}

func fileNote(name string) string {
	return fmt.Sprintf("%q is in the configuration file, which will undo this at the next start; change it there", name)
}

// note adds a change to the audit log and the report.
func (p *plan) note(kind Kind, action, id, detail string) {
	p.amendment.Audit = append(p.amendment.Audit, auditRecord(p.who, kind, action, id, detail))
	if len(p.report.Changes) < maxListed {
		p.report.Changes = append(p.report.Changes, strings.TrimSuffix(fmt.Sprintf("%s %s %s: %.200s", kind.one(), p.short(id), action, detail), ": "))
	}
}

func auditRecord(who string, kind Kind, action, id, detail string) []byte {
	return audit.Record{Kind: audit.Kind(kind.one() + "-" + action), Who: who, Whom: id, Detail: detail}.Document()
}

func (p *plan) fault(status, i int, key, format string, args ...any) {
	if p.faults == nil {
		p.status = status
	}
	location := "body." + key
	if where := p.rows[i].where; where != "" {
		location = where + ": " + key
	}
	p.faults = append(p.faults, &huma.ErrorDetail{Location: strings.TrimRight(location, ".: "), Message: fmt.Sprintf(format, args...)})
}

func (p *plan) refusal() error {
	first := p.faults[0]
	detail := strings.TrimPrefix(strings.TrimPrefix(first.Location+": "+first.Message, "body."), "body: ")
	if len(p.faults) > 1 {
		detail += " (and more)"
	}
	return &huma.ErrorModel{Status: p.status, Title: http.StatusText(p.status), Detail: detail, Errors: p.faults[:min(len(p.faults), maxListed)]}
}

// remove takes a record out of the directory.
func (s *Service) remove(ctx context.Context, kind Kind, name string) (*Report, error) {
	done, err := s.takeTurn(ctx)
	if err != nil {
		return nil, err
	}
	defer done()
	record, err := s.find(kind, name)
	if err != nil {
		return nil, err
	}
	id, fromFile := identify(record)
	report := &Report{Changed: 1, Changes: []string{kind.one() + " " + s.short(id) + " " + removed}, Notes: []string{}}
	if fromFile {
		if report.Notes = append(report.Notes, fileNote(s.short(id))); s.cfg.Stopped {
			return nil, huma.Error409Conflict(report.Notes[0])
		}
	}
	for _, a := range s.cfg.Directory.Aliases() {
		// Taking it off such a list could empty that, which would admit everyone.
		if a.ID != id && slices.Contains(slices.Concat(a.CallList, a.IncomingCallList), id) {
			return nil, huma.Error409Conflict(fmt.Sprintf("the calls of the alias %q are confined to %q; change that first", s.short(a.ID), s.short(id)))
		}
	}
	was := s.summarise(s.compare(s.keys(kind), s.entry(record), nil))
	return report, s.amend(ctx, directory.Amendment{Remove: []string{id}, Audit: [][]byte{auditRecord(operator(ctx), kind, removed, id, was)}})
}
