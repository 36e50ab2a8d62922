package warning

import "testing"

func TestBrief(t *testing.T) {
	for brief, r := range map[string]*Refusal{
		"159 user not authorised to be called by this originating user": CallerNotAuthorised,
		"123 MCPTT session already exists":                              SessionExists,
		"404":                                                           NotFound,
		`488 the call uses "EVS"`:                                       {Status: 488, Text: `the call uses "EVS"`},
	} {
		if got := r.Brief(); got != brief {
			t.Errorf("%v is written %q, want %q", r, got, brief)
		}
		if got := ParseBrief(brief, 480); *got != *r {
			t.Errorf("%q is read as %v, want %v", brief, got, r)
		}
	}
	if got := ParseBrief("", 480); *got != *TemporarilyUnavailable {
		t.Errorf("nothing is read as %v", got)
	}
}
