package warning

import (
	"cmp"
	"strconv"
	"strings"
)

// Brief returns a refusal as one text, for the Warning Text field of a call control
// message (TS 24.380 §8.3.3.4), beside which no status travels. That is the code
// and text of its warning, or else its status and what it has to say.
func (r *Refusal) Brief() string {
	if r.Code != 0 {
		return r.Warning()
	}
	return strings.TrimSpace(strconv.Itoa(r.Status) + " " + r.Text)
}

// ParseBrief is the inverse of Brief. A warning gets its usual status, and one that
// is not known gets otherwise.
func ParseBrief(brief string, otherwise int) *Refusal {
	number, text, _ := strings.Cut(brief, " ")
	if status, err := strconv.Atoi(number); err == nil && status >= MultipleChoices.Status && status < 700 {
		otherwise, brief = status, text
	}
	r := Parse(otherwise, (&Refusal{Text: brief}).Header("-"))
	return r.WithStatus(cmp.Or(statuses[r.Code], otherwise))
}
