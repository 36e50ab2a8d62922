package warning

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

// defined returns the table's warnings by code, read from its source so that
// none can be forgotten here.
func defined(t *testing.T) map[string]Refusal {
	file, err := parser.ParseFile(token.NewFileSet(), "table.go", nil, 0)
	if err != nil {
		t.Fatal(err)
	}
	all := map[string]Refusal{}
	for node := range ast.Preorder(file) {
		if call, ok := node.(*ast.CallExpr); ok && fmt.Sprint(call.Fun) == "define" {
			arg := func(i int) string { return strings.Trim(call.Args[i].(*ast.BasicLit).Value, `"`) }
			status, _ := strconv.Atoi(arg(0))
			all[arg(1)] = Refusal{Status: status, Text: arg(3)}
		}
	}
	return all
}

func TestTableAgreesWithTheStandard(t *testing.T) {
	spec := string(testkit.ReadReference(t, "specs/ts24379.md"))
	_, table, _ := strings.Cut(spec, "Table 4.4.2-2: Warning texts")
	table, _, _ = strings.Cut(table, "301-350")
	rows := regexp.MustCompile(`(?m)^\| (\d{3}) \|\|? (.*?) \|`).FindAllStringSubmatch(table, -1)
	ours := defined(t)
	if len(rows) != len(ours) {
		t.Errorf("%d warnings, the standard has %d", len(ours), len(rows))
	}
	for _, row := range rows {
		if want := strings.Replace(row[2], "<detailed reason>", LocalPolicy, 1); ours[row[1]].Text != want {
			t.Errorf("%s: %q, want %q", row[1], ours[row[1]].Text, want)
		}
	}

	sent := map[string][]string{}
	use := regexp.MustCompile(`SIP (\d{3}) \([^"]*"(1\d\d) [a-zA-Z]`)
	for line := range strings.Lines(spec) {
		if strings.Contains(line, "arning text") {
			for _, m := range use.FindAllStringSubmatch(line, -1) {
				sent[m[2]] = append(sent[m[2]], m[1])
			}
		}
	}
	if len(sent) < 60 {
		t.Fatalf("found the status of only %d warnings", len(sent))
	}
	for code, statuses := range sent {
		if got := ours[code].Status; !slices.Contains(statuses, strconv.Itoa(got)) {
			t.Errorf("%s has status %d, the procedures use %v", code, got, statuses)
		}
	}
}

func TestError(t *testing.T) {
	for want, r := range map[string]*Refusal{
		"403 Forbidden: 107 user not authorised to make private calls": PrivateCallNotAuthorised,
		"404 Not Found":                     NotFound,
		"400 Bad Request: EOF":              BadRequest.Because(io.EOF),
		"499 Request Failure: part 2":       Newf(499, "part %d", 2),
		"200 OK: 122 too many participants": TooManyParticipants.WithStatus(200).WithDetail("x"),
		"403 Forbidden: 100 function not allowed due to access policy": FunctionNotAllowed.WithDetail(AccessPolicy),
	} {
		if got := r.Error(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestIs(t *testing.T) {
	for _, c := range []struct {
		err, target error
		want        bool
	}{
		{fmt.Errorf("calling: %w", UserUnknown.WithStatus(403)), UserUnknown, true},
		{Parse(403, `399 h "107 other words"`), PrivateCallNotAuthorised, true},
		{Parse(480, `399 h "x call forwarding due to migration "`), ForwardedByMigration, true},
		{TemporarilyUnavailable, ForwardedByMigration, false},
		{UserUnknown, NotFound, true},
		{NotFound, UserUnknown, false},
		{NotFound, Forbidden, false},
		{NotAffiliated, NotGroupMember, false},
		{BadRequest.Becausef("reading: %w", io.EOF), io.EOF, true},
	} {
		if got := errors.Is(c.err, c.target); got != c.want {
			t.Errorf("Is(%v, %v) = %v", c.err, c.target, got)
		}
	}
}

func TestCopiesLeaveTheOriginal(t *testing.T) {
	before := *FunctionNotAllowed
	r := FunctionNotAllowed.WithStatus(503).WithDetail("load").WithRetryAfter(time.Minute).Because(io.EOF)
	if want := (Refusal{503, 100, "function not allowed due to load", time.Minute, io.EOF}); *r != want {
		t.Errorf("got %+v", *r)
	}
	if *FunctionNotAllowed != before {
		t.Error("the shared value changed")
	}
}

func TestFrom(t *testing.T) {
	if r := From(fmt.Errorf("x: %w", Declined)); r != Declined {
		t.Errorf("wrapped refusal: %v", r)
	}
	if r := From(io.EOF); r.Status != 500 || !errors.Is(r, io.EOF) || r.Header("h") != "" {
		t.Errorf("other error: %v", r)
	}
	if r := From(nil); r != nil {
		t.Errorf("nil: %v", r)
	}
}

func TestReason(t *testing.T) {
	for want, r := range map[string]*Refusal{
		"private_call_not_authorised":     PrivateCallNotAuthorised,
		"call_transaction_does_not_exist": DoesNotExist,
		"request_failure":                 Parse(477, `399 h "777 made up"`),
		"unknown_status":                  New(-5, nil),
	} {
		if got := r.Reason(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestHeader(t *testing.T) {
	for _, c := range []struct {
		r          *Refusal
		host, want string
	}{
		{GroupDisabled, "mcptt.example.org:5060", `399 mcptt.example.org:5060 "115 group is disabled"`},
		{GroupDisabled, "::1", `399 [::1] "115 group is disabled"`},
		{GroupDisabled, "\r\n", `399 - "115 group is disabled"`},
		{FunctionNotAllowed.WithDetail("\"a\\\r\nTo: b"), "h", `399 h "100 function not allowed due to \"a\\  To: b"`},
		{NotFound.Because(io.EOF), "h", ""},
	} {
		if got := c.r.Header(c.host); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

var received = []struct {
	headers []string
	code    int
	text    string
}{
	{nil, 0, ""},
	{[]string{`399 "100 User not authorised to make group calls"`}, 100, "User not authorised to make group calls"},
	{[]string{`301 isi.edu "Incompatible, \"E.164\"", 399 [::1]:5 " 120  no "`}, 120, "no"},
	{[]string{`370 h "Insufficient bandwidth"`, `399 h "110"`}, 110, ""},
	{[]string{`370 h "a \"b\""`, `399 h "c"`}, 0, `a "b"`},
	{[]string{`399 h 107 without quotes`}, 107, "without quotes"},
	{[]string{`399 107 without agent`}, 107, "without agent"},
	{[]string{"399 h \"107 open\x1b[0m"}, 107, "open [0m"},
	{[]string{`399 h "1070 long"`}, 0, "1070 long"},
	{[]string{`399 h "` + strings.Repeat("€", MaxText)}, 0, strings.Repeat("€", MaxText/3)},
	{[]string{"nonsense"}, 0, ""},
}

func TestParse(t *testing.T) {
	for _, c := range received {
		if got, want := *Parse(403, c.headers...), (Refusal{Status: 403, Code: c.code, Text: c.text}); got != want {
			t.Errorf("%q: got %+v, want %+v", c.headers, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range received {
		f.Add(strings.Join(c.headers, ","))
	}
	f.Fuzz(func(t *testing.T, value string) {
		r := Parse(403, value)
		header := r.Header("h")
		if again := Parse(403, header); *again != *r || strings.ContainsAny(header, "\r\n") {
			t.Errorf("%+v was written as %q and read as %+v", *r, header, *again)
		}
	})
}
