package admin

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// maxTitleLines is how far down a header is looked for.
const maxTitleLines = 50

// column is a key of an entry. One inside another is written "forward.to".
type column struct {
	key
	outer string // the key that it is inside, if any
}

func (c column) title() string { return strings.TrimPrefix(c.outer+"."+c.name, ".") }

func (s *Service) columns(kind Kind) (columns []column) {
	for _, k := range s.keys(kind) {
		if k.Kind() != reflect.Struct {
			columns = append(columns, column{key: k})
			continue
		}
		for _, inner := range keysOf(k.Type) {
			columns = append(columns, column{inner, k.name})
		}
	}
	return columns
}

// otherTitles are what people call the commonest columns, as titleOf spells it.
var otherTitles = map[string]string{
	"mcpttid": keyID, "userid": keyID, "groupid": keyID, "displayname": "name", "group": keyGroups, "member": keyMembers,
}

// titleOf leaves only the letters and digits of a column's title, in lower case.
func titleOf(cell string) string {
	title := strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, cell)
	return cmp.Or(otherTitles[title], title)
}

// header is the first line of a file that has a cell "id".
type header struct {
	line, offset int // at which it starts
	separator    rune
	cells        []string
}

func findHeader(text []byte) *header {
	var at header
	for line := range bytes.Lines(text) {
		if at.line++; at.line > maxTitleLines {
			break
		}
		for _, separator := range ",;\t|" {
			cells, _ := newReader(line, separator).Read() // a title need not be CSV
			if len(cells) > len(at.cells) && slices.ContainsFunc(cells, isIDTitle) {
				at.separator, at.cells = separator, cells
			}
		}
		if at.cells != nil {
			return &at
		}
		at.offset += len(line)
	}
	return nil
}

// isIDTitle does not take the "id:" of YAML for one.
func isIDTitle(cell string) bool { return titleOf(cell) == keyID && !strings.Contains(cell, ":") }

func newReader(text []byte, separator rune) *csv.Reader {
	r := csv.NewReader(bytes.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.TrimLeadingSpace = separator, -1, separator != '\t'
	return r
}

// sheet reads the rows below a header.
type sheet struct {
	*Service
	header  *header
	columns []*column // of each cell; nil where the header is empty or someone else's
	notes   []string
}

func (s *Service) readCSV(kind Kind, text []byte) (rows []row, notes []string, _ error) {
	t := &sheet{Service: s, header: findHeader(text)}
	if t.header == nil {
		return nil, nil, errors.New(`row 1: no column is called "id"; start the file with a header, such as id,name`)
	}
	if err := t.matchColumns(s.columns(kind)); err != nil {
		return nil, nil, fmt.Errorf("row %d: %w", t.header.line, err)
	}
	if title := bytes.Trim(text[:t.header.offset], ",;\t| \n\""); len(title) > 0 && !bytes.HasPrefix(title, []byte("sep=")) {
		t.notes = append(t.notes, fmt.Sprintf("what is above the header in row %d is taken for a title", t.header.line))
	}
	for r, above := newReader(text[t.header.offset:], t.header.separator), t.header.line-1; ; {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			return rows, t.notes, nil
		}
		if fault, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, nil, fmt.Errorf(`row %d: a quote is not closed, or stands inside a cell; put such a cell in quotes, and write " as ""`, above+fault.StartLine)
		}
		if t.isFiller(cells) {
			continue
		}
		line, _ := r.FieldPos(0)
		where := fmt.Sprintf("row %d", above+line)
		entry, err := t.entry(cells)
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", where, err)
		}
		rows = append(rows, row{where: where, entry: entry})
	}
}

func (t *sheet) matchColumns(known []column) error {
	titles := make([]string, len(known))
	for i, c := range known {
		titles[i] = c.title()
	}
	t.columns = make([]*column, len(t.header.cells))
	for i, cell := range t.header.cells {
		j := slices.IndexFunc(titles, func(title string) bool { return titleOf(title) == titleOf(cell) })
		switch {
		case trim(cell) == "":
		case j < 0:
			if meant, alike := t.meaning(trim(cell), titles); alike {
				return fmt.Errorf("unknown column %.40q; did you mean %q? If not, remove it", cell, meant)
			}
			t.notes = append(t.notes, fmt.Sprintf("the column %.40q is no key, and is passed over", cell))
		case slices.Contains(t.columns, &known[j]):
			return fmt.Errorf("two columns are called %q; keep one", titles[j])
		default:
			t.columns[i] = &known[j]
		}
	}
	return nil
}

// nearMisses are titles that are unlike the key that they seem to be about.
var nearMisses = map[string]string{"enabled": "disabled", "active": "disabled", "pwd": keyPassword, "pin": keyPassword, "rights": keyAllow}

// meaning tells a column that was meant for Wilco from one such as "Remarks".
func (t *sheet) meaning(title string, known []string) (key string, alike bool) {
	if key := nearMisses[titleOf(title)]; slices.Contains(known, key) {
		return key, true
	}
	return t.cfg.Schema.Nearest(fmt.Sprintf("%.80s", title), known)
}

// isFiller reports whether a row is empty, the fence around pasted text, or the
// header, which comes again where files have been joined.
func (t *sheet) isFiller(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return trim(cell) != "" && trim(cell) != "```" }) ||
		slices.EqualFunc(cells, t.header.cells, func(a, b string) bool { return trim(a) == trim(b) })
}

// entry reads a row. An empty cell is the default, and one that is missing at the
// end of the row changes nothing.
func (t *sheet) entry(cells []string) (Entry, error) {
	e := make(Entry, len(cells))
	for i, cell := range cells {
		if i >= len(t.columns) || t.columns[i] == nil {
			if untitled := i >= len(t.columns) || trim(t.header.cells[i]) == ""; untitled && trim(cell) != "" { // it is not repeated, since it may be half a password
				return nil, fmt.Errorf("cell %d is under no column; put a cell that contains %q in quotes", i+1, t.header.separator)
			}
			continue
		}
		c := t.columns[i]
		value, err := t.value(c, cell)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", c.title(), err)
		}
		if c.outer == "" {
			e[c.name] = value
			continue
		}
		if e[c.outer] == nil {
			e[c.outer] = Entry{}
		}
		e[c.outer].(Entry)[c.name] = value
	}
	return e, nil
}

var (
	// textFormula is how a spreadsheet is kept from taking 007 for a number.
	textFormula = regexp.MustCompile(`^="([^"]*)"$`)
	// rounded is what a spreadsheet leaves of a long number, and failed of a formula.
	rounded = regexp.MustCompile(`^\d[.,]\d+E\+\d+$`)
	failed  = regexp.MustCompile(`^#(N/A|(NAME|REF|VALUE|NUM|NULL|DIV/0)[?!])$`)
	total   = regexp.MustCompile(`^(Total|TOTAL|Sum|SUM)$`)
	// wholeNumber has the one decimal that programs write; three would be a thousand to some.
	wholeNumber = regexp.MustCompile(`^(\d+)[.,]00?$`)

	truthValues = map[string]string{"1": "true", "y": "true", "x": "true", "0": "false", "n": "false"}
)

func (t *sheet) value(c *column, cell string) (any, error) {
	text := trim(cell)
	if match := textFormula.FindStringSubmatch(text); match != nil {
		text = match[1]
	}
	switch {
	case text == "":
		return nil, nil
	case c.name == keyPassword:
		if text != cell && !strings.HasPrefix(cell, `="`) {
			return nil, errors.New("it starts or ends with a space, which may or may not belong to it; remove that, or write it as =\"text\"")
		}
		return text, nil
	case c.name == keyID && total.MatchString(text):
		return nil, fmt.Errorf("%q looks like a sum below the table; remove the row, or write the ID as a sip: URI", text)
	case rounded.MatchString(text), failed.MatchString(text):
		return nil, fmt.Errorf("a spreadsheet has made %q of this cell; format the column as text, and type it again", text)
	case c.Kind() == reflect.Bool:
		return cmp.Or(truthValues[strings.ToLower(text)], text), nil
	case c.Kind() == reflect.Int:
		return wholeNumber.ReplaceAllString(text, "$1"), nil
	case c.isList():
		return t.list(c, unguard(text))
	}
	return unguard(text), nil
}

func (t *sheet) list(c *column, text string) (items []any, _ error) {
	if strings.HasPrefix(text, "[") {
		if json.Unmarshal([]byte(text), &items) != nil {
			return nil, errors.New(`this is not a JSON array; write names with semicolons between them, like alice;bob`)
		}
		return items, nil
	}
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return strings.ContainsRune(";,|\n", r) }) {
		names := strings.Fields(item)
		// "Fire Brigade" must not make two groups.
		if c.name == keyGroups && len(names) > 1 && slices.ContainsFunc(names, func(name string) bool { return t.lookup(Groups, t.sameness(name)) == nil }) {
			names = []string{trim(item)}
		}
		for _, name := range names {
			items = append(items, name)
		}
	}
	return items, nil
}

// trim also takes off the spaces that cannot be seen.
func trim(cell string) string {
	return strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' })
}

// formula matches what a spreadsheet would run, also behind the apostrophes of guard.
var formula = regexp.MustCompile(`^'*[\s=+\-@＝＋－＠]`)

// guard keeps a cell from being taken for a formula, and unguard undoes that.
func guard(cell string) string {
	if formula.MatchString(cell) {
		return "'" + cell
	}
	return cell
}

func unguard(cell string) string {
	if strings.HasPrefix(cell, "'") && formula.MatchString(cell) {
		return cell[1:]
	}
	return cell
}

// alwaysExported are the columns that a file has even if they are empty.
var alwaysExported = []string{keyID, "name", keyGroups, keyMembers, "users"}

func (s *Service) writeCSV(kind Kind, records []any) []byte {
	entries := make([]Entry, len(records))
	for i, record := range records {
		entries[i] = s.portable(s.entry(record))
	}
	columns := slices.DeleteFunc(s.columns(kind), func(c column) bool {
		return !slices.Contains(alwaysExported, c.title()) && !slices.ContainsFunc(entries, func(e Entry) bool { return c.of(e) != nil })
	})
	var out bytes.Buffer
	w, cells := csv.NewWriter(&out), make([]string, len(columns))
	for i, c := range columns {
		cells[i] = c.title()
	}
	_ = w.Write(cells) // to memory
	for _, e := range entries {
		for i, c := range columns {
			cells[i] = guard(cellOf(c.of(e)))
		}
		_ = w.Write(cells)
	}
	w.Flush()
	return out.Bytes()
}

func (c column) of(e Entry) any {
	if c.outer != "" {
		e, _ = e[c.outer].(Entry)
	}
	return e[c.name]
}

// cellOf writes a list with semicolons if that can be read back, and else as JSON.
func cellOf(value any) string {
	list, isList := value.([]any)
	if !isList {
		return Text(value)
	}
	names := make([]string, len(list))
	for i, item := range list {
		name, bare := item.(string)
		// Where semicolons separate cells, a name after one would start a formula.
		if names[i] = name; !bare || strings.ContainsAny(name, ";,|") || formula.MatchString(name) {
			text, _ := json.Marshal(list) // its values are those of JSON
			return string(text)
		}
	}
	return strings.Join(names, ";")
}
