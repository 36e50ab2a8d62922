package configdoc

import (
	"regexp"
	"strconv"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

type element = xmldoc.Element

// text returns an element that is written even when it is empty.
func text(name, value string) *element { return &element{Name: name, Text: value} }

func boolean(name string, value bool) *element { return text(name, strconv.FormatBool(value)) }

func number(name string, value int) *element { return text(name, strconv.Itoa(value)) }

// positive leaves out a zero, which stands for no limit or no value.
func positive(name string, value int) *element { return when(value > 0, number(name, value)) }

// duration writes an xs:duration, and leaves out a zero.
func duration(name string, d time.Duration) *element {
	return when(d > 0, text(name, formatDuration(d)))
}

func formatDuration(d time.Duration) string {
	return "PT" + strconv.FormatFloat(d.Seconds(), 'f', -1, 64) + "S"
}

func when(present bool, e *element) *element {
	if !present {
		return nil
	}
	return e
}

// parse decodes a document. Peers disagree on what belongs inside <anyExt>, so
// its children are moved up into its place.
func parse(data []byte, root string) (*element, error) {
	e, err := xmldoc.Decode(data, root)
	if err != nil {
		return nil, err
	}
	unwrap(e)
	return e, nil
}

func unwrap(e *element) {
	var children []*element
	for _, child := range e.Children {
		unwrap(child)
		if child.Name == "anyExt" {
			children = append(children, child.Children...)
		} else {
			children = append(children, child)
		}
	}
	e.Children = children
}

func readBoolean(e *element, absent bool) bool {
	flag, err := xmldoc.ParseFlag(e.Value())
	if err != nil || flag == xmldoc.Absent {
		return absent
	}
	return flag == xmldoc.True
}

func readNumber(e *element) int { return parseNumber(e.Value()) }

// readOctet reads a number that the procedures keep in eight bits.
func readOctet(e *element) uint8 { return uint8(min(readNumber(e), 255)) }

func parseNumber(s string) int {
	value, err := strconv.ParseInt(s, 10, 32)
	if err != nil || value < 0 {
		return 0
	}
	return int(value)
}

// durationSyntax is xs:duration. Years and months have no fixed length, so only
// zeros are taken there; the digits are bounded so that the sum cannot overflow.
var durationSyntax = regexp.MustCompile(
	`^P(?:0+Y)?(?:0+M)?(?:(\d{1,4})D)?(?:T(?:(\d{1,5})H)?(?:(\d{1,7})M)?(?:(\d{1,9}(?:\.\d+)?)S)?)?$`)

func readDuration(e *element) time.Duration {
	match := durationSyntax.FindStringSubmatch(e.Value())
	if match == nil {
		return 0
	}
	var sum time.Duration
	for i, unit := range []time.Duration{24 * time.Hour, time.Hour, time.Minute, time.Second} {
		if count, err := time.ParseDuration(match[i+1] + "s"); err == nil {
			sum += count/time.Second*unit + count%time.Second
		}
	}
	return sum
}
