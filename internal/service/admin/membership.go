package admin

import (
	"maps"
	"net/http"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
)

// memberships gathers what the "groups" of users' entries ask for, so that each
// group is rewritten once however many join it.
type memberships struct {
	groups map[string]*groupMoves // by ID
	moves  map[int]difference     // by row
	ids    map[string]string      // of the groups' names met so far
}

type groupMoves struct {
	joining []string
	leaving map[string]bool
}

func (m *memberships) of(group string) *groupMoves {
	if m.groups[group] == nil {
		m.groups[group] = &groupMoves{leaving: map[string]bool{}}
	}
	return m.groups[group]
}

// planMemberships makes the user of a row a member of the groups named, and of no other.
func (p *plan) planMemberships(i int, names []any) {
	m, user := &p.memberships, p.ids[i]
	if m.groups == nil {
		*m = memberships{map[string]*groupMoves{}, map[int]difference{}, map[string]string{}}
	}
	var wanted []string
	for _, name := range names {
		if id := p.groupNamed(i, Text(name)); id != "" && !slices.Contains(wanted, id) {
			wanted = append(wanted, id)
		}
	}
	moved := difference{key: keyGroups}
	for _, id := range wanted {
		if p.known.Groups[id].Member(user) == nil {
			m.of(id).joining = append(m.of(id).joining, user)
			moved.added = append(moved.added, p.short(id))
		}
	}
	for _, g := range p.cfg.Directory.GroupsOf(user) {
		if slices.Contains(wanted, g.ID) {
			continue
		}
		m.of(g.ID).leaving[user] = true
		moved.removed = append(moved.removed, p.short(g.ID))
		if g.FromFile && !g.Member(user).Added {
			p.contradictFile(i, keyGroups, g.ID)
		}
	}
	if moved.added != nil || moved.removed != nil {
		m.moves[i] = moved
	}
}

// groupNamed returns the ID of a group, or "" after a fault.
func (p *plan) groupNamed(i int, name string) string {
	if id, ok := p.memberships.ids[name]; ok {
		return id
	}
	id, err := p.cfg.Directory.Canonical(name)
	switch {
	case err != nil:
		p.fault(http.StatusUnprocessableEntity, i, keyGroups, "%v; separate the groups by semicolons", err)
	case p.known.Groups[id] != nil:
	case p.createGroups:
		p.createGroup(i, id)
	default:
		hint := ""
		if len(p.known.Groups) > 0 && len(p.faults) < maxListed {
			nearest, _ := p.cfg.Schema.Nearest(id, slices.Sorted(maps.Keys(p.known.Groups)))
			hint = `did you mean "` + p.short(nearest) + `"? If not, `
		}
		p.fault(http.StatusUnprocessableEntity, i, keyGroups, "unknown group %.80q; %sadd it first, or import with --create-groups", name, hint)
	}
	if p.known.Groups[id] == nil {
		id = ""
	}
	p.memberships.ids[name] = id
	return id
}

func (p *plan) createGroup(i int, id string) {
	if p.known.Users[id] != nil || p.known.Aliases[id] != nil {
		p.fault(http.StatusConflict, i, keyGroups, "%q is not a group, and its name is taken", p.short(id))
		return
	}
	if _, faults := p.cfg.Schema.Resolve(Groups, []Entry{{keyID: id}}, p.known); faults != nil {
		delete(p.known.Groups, id)
		p.fault(http.StatusUnprocessableEntity, i, keyGroups, "%s", faults[0].Problem)
		return
	}
	p.note(Groups, added, id, "")
}

// settleMemberships puts the groups that change into the amendment, and into the
// roster that the users' other keys are checked against.
func (p *plan) settleMemberships() {
	for i, id := range p.ids {
		if p.kind == Users && p.known.Groups[id] != nil {
			p.fault(http.StatusConflict, i, keyID, "%q is also named as a group; give one of them another name", p.short(id))
		}
	}
	for _, id := range slices.Sorted(maps.Keys(p.memberships.groups)) {
		g, moves := p.known.Groups[id], p.memberships.groups[id]
		members := slices.DeleteFunc(slices.Clone(g.Members), func(m directory.Member) bool { return moves.leaving[m.ID] })
		for _, user := range moves.joining {
			members = append(members, directory.Member{ID: user, MultiTalker: g.MultiTalker, Added: g.FromFile})
		}
		p.known.Groups[id] = g.WithMembers(members)
		p.amendment.Groups = append(p.amendment.Groups, p.known.Groups[id])
	}
}
