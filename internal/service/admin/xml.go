package admin

import (
	"archive/zip"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Documents writes what the configuration and group management servers serve.
type Documents interface {
	ProfileDocument(*directory.User) []byte
	GroupDocument(*directory.Group) []byte
}

var errNoDocument = errors.New("the standard has no document for an alias; use CSV or YAML")

func (s *Service) writeXML(kind Kind, records []any, archive bool) ([]byte, error) {
	document := func(record any) []byte {
		if u, ok := record.(*directory.User); ok {
			return s.cfg.Documents.ProfileDocument(u)
		}
		return s.cfg.Documents.GroupDocument(record.(*directory.Group))
	}
	switch {
	case kind == Aliases:
		return nil, errNoDocument
	case !archive && len(records) != 1:
		return nil, fmt.Errorf("a document holds one %s, and there are %d; name one, or take the format zip", kind.one(), len(records))
	case !archive:
		return document(records[0]), nil
	}
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for _, record := range records {
		id, _ := identify(record)
		f, err := w.CreateHeader(&zip.FileHeader{Name: url.QueryEscape(s.short(id)) + ".xml", Method: zip.Deflate, Modified: time.Now()})
		if err != nil {
			return nil, err
		}
		if _, err := f.Write(document(record)); err != nil {
			return nil, err
		}
	}
	err := w.Close()
	return out.Bytes(), err
}

// readArchive reads each XML document of a ZIP archive.
func (s *Service) readArchive(kind Kind, data []byte) (rows []row, notes []string, _ error) {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, nil, fmt.Errorf("the archive is damaged: %w", err)
	}
	if slices.ContainsFunc(archive.File, func(f *zip.File) bool { return f.Name == "[Content_Types].xml" || f.Name == "mimetype" }) {
		return nil, nil, errWorkbook
	}
	// A profile is some ten times its compressed size, and 100,000 must fit.
	left := uint64(16 * MaxImport)
	for _, f := range archive.File {
		if !strings.EqualFold(path.Ext(f.Name), ".xml") || strings.HasPrefix(f.Name, "__MACOSX/") {
			continue
		}
		if f.UncompressedSize64 > min(left, xmldoc.MaxSize) {
			return nil, nil, fmt.Errorf("%.80s: it is too large, or the archive is", f.Name)
		}
		left -= f.UncompressedSize64
		document, err := readMember(f)
		if err != nil {
			return nil, nil, fmt.Errorf("%.80s: %w", f.Name, err)
		}
		one, passedOver, err := s.readXML(kind, fmt.Sprintf("%.80s", f.Name), document)
		if err != nil {
			return nil, nil, fmt.Errorf("%.80s: %w", f.Name, err)
		}
		rows, notes = append(rows, one...), append(notes, passedOver...)
	}
	if rows == nil {
		return nil, nil, errors.New("the archive has no .xml file")
	}
	return rows, notes, nil
}

// readMember fails if a file is longer than the archive says.
func readMember(f *zip.File) ([]byte, error) {
	r, err := f.Open()
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}

// readXML returns the one row of a document. It sets every key that such a document
// can state, and leaves the others as they are.
func (s *Service) readXML(kind Kind, name string, data []byte) (_ []row, notes []string, _ error) {
	root, err := configdoc.Check(data)
	if err != nil {
		return nil, nil, err
	}
	var entry Entry
	switch {
	case kind == Aliases:
		return nil, nil, errNoDocument
	case kind == Users && root.Name == "mcptt-user-profile":
		entry, notes, err = readProfile(data, root)
	case kind == Groups && root.Name == "group":
		entry, err = s.readGroup(data, root)
	default:
		err = fmt.Errorf("this is a <%.40s>; users are imported from a <mcptt-user-profile> (TS 24.484), and groups from a <group> (TS 24.481)", root.Name)
	}
	return []row{{where: cmp.Or(name, "the document"), entry: entry}}, notes, err
}

// readProfile reads a user profile (TS 24.484 §8.3.2).
func readProfile(data []byte, root *xmldoc.Element) (e Entry, notes []string, _ error) {
	p, err := configdoc.ParseProfile(data)
	if err != nil {
		return nil, nil, err
	}
	var groups []configdoc.Entry
	for _, g := range p.Groups {
		groups = append(groups, g.Entry)
	}
	var allow, deny []any
	for r := range rights.All() {
		if p.Rights.Has(r) {
			allow = append(allow, r.String())
		} else {
			deny = append(deny, r.String())
		}
	}
	e = Entry{
		keyID: p.ID, "name": p.Name, "disabled": !p.Enabled, keyAllow: allow, keyDeny: deny, keyGroups: uris(groups),
		"max_group_calls": p.MaxGroupCalls, "max_affiliations": p.MaxAffiliations, "max_authorisations": p.MaxAuthorisations,
		"may_call": uris(p.PrivateCallList), "may_be_called_by": uris(p.IncomingPrivateCallList),
		"implicit_affiliations": uris(p.ImplicitAffiliations), "may_select_group_of": uris(p.GroupSelectionList),
		"may_transfer_to":     uris(slices.Concat(p.TransferList, p.TransferAliasList)),
		"emergency_recipient": p.EmergencyRecipient, "alert_recipient": p.AlertRecipient,
		"priority": nil, "emergency_group": nil, "forward": nil,
	}
	if root.Child("Common", "MCPTT-group-call", "Priority") != nil {
		e["priority"] = int(p.Priority)
	}
	if p.Dedicated {
		e["emergency_group"] = p.EmergencyGroup
	}
	if f := p.Forwarding; f.Target != "" {
		e["forward"] = Entry{"to": f.Target, "when": f.Condition, "after": nil}
		if f.Condition == string(directory.ForwardOnNoAnswer) {
			e["forward"].(Entry)["after"] = f.Timeout.String()
		}
	}
	if len(p.Aliases) > 0 {
		notes = append(notes, fmt.Sprintf("the functional aliases of %.80s are passed over; an alias lists its own users", p.ID))
	}
	return e, notes, nil
}

func uris(entries []configdoc.Entry) (list []any) {
	for _, e := range entries {
		list = append(list, e.URI)
	}
	return list
}

// relayedCodecs are those that a group can prefer.
var relayedCodecs = []string{"amr-wb", "evs", "opus"}

// readGroup reads a group document (TS 24.481 §7.2.2).
func (s *Service) readGroup(data []byte, root *xmldoc.Element) (Entry, error) {
	g, err := configdoc.ParseGroup(data)
	if err != nil {
		return nil, err
	}
	e := Entry{
		keyID: g.ID, "name": g.Name, "type": string(directory.Chat), "disabled": g.Disabled, "preconfigured_only": g.PreconfiguredOnly,
		"max_participants": g.MaxParticipants, "min_to_start": g.MinToStart, "min_affiliated": g.MinAffiliated,
		"required_timeout": g.RequiredTimeout.String(), "emergency_timeout": g.EmergencyTimeout.String(),
		"max_duration": g.MaxDuration.String(), "hang_time": g.HangTime.String(),
		"protect_media": g.ProtectMedia, "audio_cut_in": g.AudioCutIn, "on_required_timeout": nil, "max_talkers": nil, "codec": nil,
	}
	if g.Prearranged {
		e["type"] = string(directory.Prearranged)
	}
	if g.AbandonWithoutRequired {
		e["on_required_timeout"] = "abandon"
	}
	if g.MultiTalker {
		e["max_talkers"] = g.MaxTalkers
	}
	if i := slices.IndexFunc(g.Codecs, func(name string) bool { return slices.Contains(relayedCodecs, strings.ToLower(name)) }); i >= 0 {
		e["codec"] = g.Codecs[i]
	}
	for name, allowed := range map[string]bool{
		"initiate": g.Rights.Initiate, "join": g.Rights.Join, "conference-state": g.Rights.ConferenceState,
		"emergency-call": g.Rights.EmergencyCall, "imminent-peril-call": g.Rights.ImminentPerilCall, "emergency-alert": g.Rights.EmergencyAlert,
	} {
		edit := map[bool]string{true: removePrefix, false: addPrefix}[allowed] + keyDeny
		e[edit] = append(listOf(e[edit]), name)
	}
	members, listed := make([]any, len(g.Members)), root.Child("list-service", "list").All("entry")
	for i, m := range g.Members {
		member := Entry{
			keyID: m.URI, "required": m.Required, "receive_only": m.ReceiveOnly, "multi_talker": m.MultiTalker,
			"affiliation_required": m.AffiliationRequired, "participant_type": m.ParticipantType,
		}
		// The document gives every member a priority, which is mostly the user's own.
		if u := s.cfg.Directory.User(s.sameness(m.URI)); listed[i].Child("user-priority") != nil && (u == nil || u.Priority != m.Priority) {
			member["priority"] = int(m.Priority)
		}
		members[i] = member
	}
	e[keyMembers] = members
	return e, nil
}
