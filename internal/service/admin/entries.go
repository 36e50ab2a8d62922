package admin

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/rights"
)

// maxEntrySize has room for a group of 100,000 members.
const maxEntrySize = 16 << 20

// facts are the keys that an answer has beside those of the file.
var facts = []struct {
	name, doc string
	of        reflect.Type
	kinds     []Kind
}{
	{"from_file", "The configuration file has it, and undoes changes at the next start.", reflect.TypeFor[bool](), kinds},
	{"notes", "In the answer to a change: what deserves a second look.", reflect.TypeFor[[]string](), kinds},
	{"rights", "The rights in effect.", reflect.TypeFor[[]string](), []Kind{Users}},
	{"has_password", "", reflect.TypeFor[bool](), []Kind{Users}},
	{"online", "The user has a unit on the air.", reflect.TypeFor[bool](), []Kind{Users}},
	{"affiliations", "The groups that the user is affiliated to.", reflect.TypeFor[[]string](), []Kind{Users}},
	{"member_count", "A list has this in place of the members.", reflect.TypeFor[int](), []Kind{Groups}},
	{"affiliated", "How many units are affiliated.", reflect.TypeFor[int](), []Kind{Groups}},
	{"holders", "The users who have it active.", reflect.TypeFor[[]string](), []Kind{Aliases}},
}

// readOnly names the facts. A request may repeat them, to no effect.
var readOnly = func() (names []string) {
	for _, fact := range facts {
		names = append(names, fact.name)
	}
	return names
}()

// Named is a request about one entry.
type Named struct {
	ID string `path:"id" doc:"A bare name or a URI; for a user, also the login name."`
}

func (s *Service) entryRoutes(api huma.API, kind Kind) {
	one, tag := kind.one(), string(kind)
	shown, patch := s.schemas(api, kind)
	describe := func(op huma.Operation, status int, in, out *huma.Schema) huma.Operation {
		content := func(schema *huma.Schema) map[string]*huma.MediaType {
			return map[string]*huma.MediaType{"application/json": {Schema: schema}}
		}
		op.DefaultStatus = status
		op.Responses = map[string]*huma.Response{
			fmt.Sprint(status): {Description: http.StatusText(status), Content: content(out)},
			"default":          problemResponse(api),
		}
		if in != nil { // the Schema checks it, and says more of what is wrong
			op.RequestBody, op.SkipValidateBody, op.MaxBodyBytes = &huma.RequestBody{Required: true, Content: content(in)}, true, maxEntrySize
		}
		return op
	}
	page := &huma.Schema{Type: huma.TypeObject, Required: []string{"items", "total"}, Properties: map[string]*huma.Schema{
		"items": {Type: huma.TypeArray, Items: shown}, "total": {Type: huma.TypeInteger},
	}}

	huma.Register(api, describe(operation(http.MethodGet, tag, "list-"+tag, tag, "List and search "+tag), http.StatusOK, nil, page),
		func(_ context.Context, in *Paging) (*reply[Page[Entry]], error) { return s.list(kind, in), nil })

	huma.Register(api, describe(operation(http.MethodPost, tag, "add-"+one, tag, "Add one "+one), http.StatusCreated, patch, shown),
		func(ctx context.Context, in *reply[Entry]) (*reply[Entry], error) {
			return s.putOne(ctx, order{kind: kind, rows: []row{{entry: in.Body}}, mayAdd: true})
		})

	huma.Register(api, describe(operation(http.MethodGet, tag+"/{id}", "get-"+one, tag, "Show one "+one), http.StatusOK, nil, shown),
		func(_ context.Context, in *Named) (*reply[Entry], error) {
			record, err := s.find(kind, in.ID)
			if err != nil {
				return nil, err
			}
			return &reply[Entry]{s.show(record, true)}, nil
		})

	change := operation(http.MethodPatch, tag+"/{id}", "change-"+one, tag, "Change the keys given; null resets one")
	huma.Register(api, describe(change, http.StatusOK, patch, shown), func(ctx context.Context, in *struct {
		Named
		Body Entry
	}) (*reply[Entry], error) {
		return s.change(ctx, kind, in.ID, in.Body)
	})

	huma.Register(api, operation(http.MethodDelete, tag+"/{id}", "remove-"+one, tag, "Remove one "+one),
		func(ctx context.Context, in *Named) (*reply[*Report], error) {
			report, err := s.remove(ctx, kind, in.ID)
			return &reply[*Report]{report}, err
		})
}

func problemResponse(api huma.API) *huma.Response {
	schema := api.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[huma.ErrorModel](), true, "")
	return &huma.Response{Description: "Error", Content: map[string]*huma.MediaType{"application/problem+json": {Schema: schema}}}
}

func (s *Service) list(kind Kind, in *Paging) *reply[Page[Entry]] {
	ids, total := s.catalogues[kind].page(in.Query, in.Offset, in.Limit)
	page := Page[Entry]{Items: make([]Entry, 0, len(ids)), Total: total}
	for _, id := range ids {
		if record := s.lookup(kind, id); record != nil {
			page.Items = append(page.Items, s.show(record, false))
		}
	}
	return &reply[Page[Entry]]{page}
}

func (s *Service) change(ctx context.Context, kind Kind, name string, patch Entry) (*reply[Entry], error) {
	record, err := s.find(kind, name)
	if err != nil {
		return nil, err
	}
	id, _ := identify(record)
	if given, ok := patch[keyID]; ok && s.sameness(given) != id {
		return nil, huma.Error422UnprocessableEntity("an ID cannot change; add a new " + kind.one() + ", and remove this one")
	}
	entry := Entry{}
	maps.Copy(entry, patch)
	entry[keyID] = id
	return s.putOne(ctx, order{kind: kind, rows: []row{{entry: entry}}, mayChange: true})
}

func (s *Service) putOne(ctx context.Context, o order) (*reply[Entry], error) {
	report, err := s.put(ctx, o)
	if err != nil {
		return nil, err
	}
	record, err := s.find(o.kind, s.sameness(o.rows[0].entry))
	if err != nil {
		return nil, err
	}
	shown := s.show(record, true)
	setList(shown, "notes", report.Notes)
	return &reply[Entry]{shown}, nil
}

// find returns the record that a person means by name. An ID comes before a login
// name, as it does in an entry.
func (s *Service) find(kind Kind, name string) (any, error) {
	if record := s.lookup(kind, s.sameness(name)); record != nil {
		return record, nil
	}
	if u := s.cfg.Directory.UserByLogin(name); kind == Users && u != nil {
		return u, nil
	}
	return nil, huma.Error404NotFound(fmt.Sprintf("there is no %s %.80q", kind.one(), name))
}

// show returns a record's entry with its facts.
func (s *Service) show(record any, withMembers bool) (e Entry) {
	d := s.cfg.Directory
	switch r := record.(type) {
	case *directory.User:
		e = s.entry(r)
		e["login"], e["priority"] = r.Login, r.Priority
		e["rights"], e["has_password"], e["online"] = r.Rights.Names(), r.HasPassword(), len(d.Bindings(r.ID)) > 0
		setList(e, "affiliations", s.affiliations(r.ID, ""))
	case *directory.Group:
		if withMembers {
			e = s.entry(r)
		} else {
			e = s.entry(r.WithMembers(nil))
		}
		e["type"], e["member_count"], e["affiliated"] = r.Type, len(r.Members), len(d.Affiliates(r.ID))
	case *directory.Alias:
		e = s.entry(r)
		var holders []string
		for _, a := range d.Holders(r.ID) {
			holders = append(holders, a.User)
		}
		setList(e, "holders", holders)
	}
	_, e["from_file"] = identify(record)
	return e
}

// words returns what a search for a record looks in. The domain would match too much.
func (s *Service) words(record any) string {
	switch r := record.(type) {
	case *directory.User:
		return s.short(r.ID) + " " + r.Login + " " + s.short(r.Identity) + " " + r.DisplayName
	case *directory.Group:
		return s.short(r.ID) + " " + r.DisplayName
	case *directory.Alias:
		return s.short(r.ID) + " " + r.DisplayName
	}
	return ""
}

// schemas adds a kind to the OpenAPI document, as it is shown and as it is sent.
func (s *Service) schemas(api huma.API, kind Kind) (shown, sent *huma.Schema) {
	shown, sent = objectSchema(s.keys(kind), false), objectSchema(s.keys(kind), true)
	shown.Required = []string{keyID}
	delete(shown.Properties, keyPassword)
	for _, k := range s.keys(kind) {
		if k.isList() {
			sent.Properties[addPrefix+k.name], sent.Properties[removePrefix+k.name] = sent.Properties[k.name], sent.Properties[k.name]
		}
	}
	for _, fact := range facts {
		if slices.Contains(fact.kinds, kind) {
			shown.Properties[fact.name] = schemaOf(fact.of, false)
			shown.Properties[fact.name].Description = fact.doc
		}
	}
	name := strings.ToUpper(kind.one()[:1]) + kind.one()[1:]
	components := api.OpenAPI().Components.Schemas.Map()
	components[name], components[name+"Change"] = shown, sent
	return &huma.Schema{Ref: "#/components/schemas/" + name}, &huma.Schema{Ref: "#/components/schemas/" + name + "Change"}
}

func objectSchema(keys []key, sent bool) *huma.Schema {
	object := &huma.Schema{Type: huma.TypeObject, Properties: map[string]*huma.Schema{}, AdditionalProperties: false}
	for _, k := range keys {
		object.Properties[k.name] = schemaOf(k.Type, sent)
		object.Properties[k.name].Nullable = sent
	}
	return object
}

func schemaOf(t reflect.Type, sent bool) *huma.Schema {
	switch {
	case t == reflect.TypeFor[time.Duration]():
		return &huma.Schema{Type: huma.TypeString, Description: "A duration, such as 500ms, 30s or 1h30m."}
	case t.Kind() == reflect.Struct:
		return objectSchema(keysOf(t), sent)
	case t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Struct && sent:
		return &huma.Schema{Type: huma.TypeArray, Items: &huma.Schema{OneOf: []*huma.Schema{{Type: huma.TypeString}, schemaOf(t.Elem(), sent)}}}
	case t.Kind() == reflect.Slice:
		return &huma.Schema{Type: huma.TypeArray, Items: schemaOf(t.Elem(), sent)}
	case t.Kind() == reflect.Bool:
		return &huma.Schema{Type: huma.TypeBoolean}
	case t.Kind() == reflect.Int:
		return &huma.Schema{Type: huma.TypeInteger}
	}
	return &huma.Schema{Type: huma.TypeString}
}

// Right is a name for "allow" and "deny".
type Right struct {
	Name    string `json:"name"`
	Default bool   `json:"default"`
}

// Rights lists those of users, and those that a group can deny its members.
type Rights struct {
	User  []Right `json:"user" nullable:"false"`
	Group []Right `json:"group" nullable:"false"`
}

func (s *Service) rightsRoute(api huma.API) {
	var all Rights
	for r := range rights.All() {
		all.User = append(all.User, Right{r.String(), rights.Default().Has(r)})
	}
	for _, name := range listOf(s.describe(new(directory.Group))[keyDeny]) {
		all.Group = append(all.Group, Right{Text(name), true})
	}
	huma.Register(api, operation(http.MethodGet, "rights", "list-rights", string(Users), "List the rights that can be allowed and denied"),
		func(context.Context, *struct{}) (*reply[Rights], error) { return &reply[Rights]{all}, nil })
}
