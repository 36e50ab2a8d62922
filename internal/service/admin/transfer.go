package admin

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"math"
	"mime"
	"net/http"
	"regexp"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/wilco-mcptt/wilco/internal/wire/plaintext"
)

const (
	importPath = Path + "import/"
	// MaxImport bounds a file, and what the documents in an archive add up to.
	MaxImport = 64 << 20
)

// The formats of import and export.
const (
	formatCSV  = "csv"
	formatYAML = "yaml"
	formatXML  = "xml" // one document, or several in a ZIP archive
	formatZIP  = "zip" // the archive, even for one
)

var mediaTypes = map[string]string{
	formatCSV: "text/csv; charset=utf-8", formatYAML: "application/yaml", formatXML: "application/xml", formatZIP: "application/zip",
}

// Import is a file of entries.
type Import struct {
	Format       string `query:"format" enum:"csv,yaml,xml" doc:"Without it, the content decides. XML is one document of TS 24.484 or TS 24.481, or a ZIP archive of them."`
	DryRun       bool   `query:"dry_run" doc:"Check and report, and change nothing."`
	CreateGroups bool   `query:"create_groups" doc:"Make the groups that users name and that do not exist."`
	RawBody      []byte `contentType:"application/octet-stream"`
}

// Export asks for a file of entries. It never has passwords.
type Export struct {
	Format string   `query:"format" enum:"csv,yaml,xml,zip" default:"csv" doc:"XML is a document of TS 24.484 or TS 24.481, and ZIP an archive of them."`
	IDs    []string `query:"id,explode" doc:"The entries to take; without it, all."`
}

// download is a response that is a file.
type download struct {
	ContentType string `header:"Content-Type"`
	Disposition string `header:"Content-Disposition"`
	Body        []byte
}

func attachment(name, mediaType string, body []byte) *download {
	return &download{mediaType, mime.FormatMediaType("attachment", map[string]string{"filename": name}), body}
}

// downloads describes an operation that answers with a file.
func downloads(api huma.API, op huma.Operation, mediaTypes ...string) huma.Operation {
	content := map[string]*huma.MediaType{}
	for _, mediaType := range mediaTypes {
		content[mediaType] = &huma.MediaType{Schema: &huma.Schema{Type: huma.TypeString, Format: "binary"}}
	}
	op.Responses = map[string]*huma.Response{"200": {Description: "The file", Content: content}, "default": problemResponse(api)}
	return op
}

func (s *Service) transferRoutes(api huma.API, kind Kind) {
	tag := string(kind)
	op := operation(http.MethodPost, "import/"+tag, "import-"+tag, tag, "Add and change "+tag+" from a file: all of them, or none")
	op.MaxBodyBytes, op.BodyReadTimeout = MaxImport, -1 // the server's own limit holds
	huma.Register(api, op, func(ctx context.Context, in *Import) (*reply[*Report], error) {
		rows, notes, err := s.read(kind, in.Format, in.RawBody)
		if err != nil {
			return nil, huma.Error422UnprocessableEntity(err.Error())
		}
		report, err := s.put(ctx, order{kind: kind, rows: rows, mayAdd: true, mayChange: true, createGroups: in.CreateGroups, dryRun: in.DryRun})
		if err != nil {
			return nil, err
		}
		report.Notes = append(report.Notes, notes[:min(len(notes), maxListed)]...)
		return &reply[*Report]{report}, nil
	})

	op = operation(http.MethodGet, "export/"+tag, "export-"+tag, tag, "Write "+tag+" to a file")
	huma.Register(api, downloads(api, op, slices.Sorted(maps.Values(mediaTypes))...), func(_ context.Context, in *Export) (*download, error) {
		records, err := s.chosen(kind, in.IDs)
		if err != nil {
			return nil, err
		}
		var body []byte
		switch in.Format {
		case formatCSV:
			body = s.writeCSV(kind, records)
		case formatYAML:
			body, err = s.writeYAML(kind, records)
		default:
			body, err = s.writeXML(kind, records, in.Format == formatZIP)
		}
		if err != nil {
			return nil, huma.Error422UnprocessableEntity(err.Error())
		}
		return attachment(tag+"."+in.Format, mediaTypes[in.Format], body), nil
	})
}

// chosen returns the records named, or with no names all.
func (s *Service) chosen(kind Kind, names []string) (records []any, _ error) {
	for _, name := range names {
		record, err := s.find(kind, name)
		if err != nil {
			return nil, err
		}
		records = append(records, record)
	}
	if len(names) == 0 {
		ids, _ := s.catalogues[kind].page("", 0, math.MaxInt)
		for _, id := range ids {
			if record := s.lookup(kind, id); record != nil {
				records = append(records, record)
			}
		}
	}
	return records, nil
}

var (
	looksLikeXML  = regexp.MustCompile(`^\s*<[?!a-zA-Z]`)
	looksLikeYAML = regexp.MustCompile(`^(\s*(#.*|---.*)\n)*\s*([-\[{]|\w+:)`)
)

// read returns the entries of a file, and what it has passed over.
func (s *Service) read(kind Kind, format string, data []byte) (rows []row, notes []string, _ error) {
	switch {
	case bytes.HasPrefix(data, []byte("PK\x03\x04")):
		return s.readArchive(kind, data)
	case bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")):
		return nil, nil, errWorkbook
	}
	text, err := plaintext.Decode(data)
	switch {
	case format == formatXML, format == "" && looksLikeXML.Match(text):
		return s.readXML(kind, "", data)
	case err != nil:
		return nil, nil, err
	case len(bytes.TrimSpace(text)) == 0:
		return nil, nil, errors.New("the file is empty")
	case format == formatYAML, format == "" && looksLikeYAML.Match(text) && findHeader(text) == nil:
		rows, err = readYAML(kind, text)
		return rows, nil, err
	}
	return s.readCSV(kind, text)
}

var errWorkbook = errors.New("this is a spreadsheet's own format; save the sheet as CSV")

// freeText holds the keys whose values are no IDs, whatever they look like.
var freeText = []string{"name", "login", "area", "participant_type"}

// portable gives an entry bare names where they will do, which suit another domain too.
func (s *Service) portable(e Entry) Entry {
	for key, value := range e {
		if !slices.Contains(freeText, key) {
			e[key] = s.shorten(value)
		}
	}
	return e
}

func (s *Service) shorten(value any) any {
	switch v := value.(type) {
	case string:
		return s.short(v)
	case []any:
		for i, item := range v {
			v[i] = s.shorten(item)
		}
	case Entry:
		if len(v) == 1 && v[keyID] != nil {
			return s.shorten(v[keyID])
		}
		return s.portable(v)
	}
	return value
}
