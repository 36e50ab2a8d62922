package configdoc

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// The elements of a profile and a group document whose values have a type. Every
// "allow-" element is a boolean too.
var (
	octetElements  = []string{"Priority", "user-priority", "on-network-group-priority"}
	numberElements = []string{
		"MaxSimultaneousCallsN6", "MaxAffiliationsN2", "user-max-simultaneous-authorizations", "on-network-max-participant-count",
		"max-participant-count", "on-network-minimum-number-to-start", "on-network-minimum-number-of-affiliated-members",
		"max-number-simultaneous-talkers",
	}
	booleanElements = []string{
		"Status", "call-forwarding-on", "forward-to-functional-alias", "on-network-invite-members", "preconfigured-group-use-only",
		"protect-media", "mcptt-on-network-audio-cut-in", "multi-talker-control", "join-handling",
	}
	durationElements = []string{
		"call-forwarding-no-answer-timeout", requiredTimeout, emergencyTimeout, "on-network-maximum-duration", "on-network-hang-timer",
	}
)

// Check is for a document that an administrator brings. It refuses the values for
// which a radio would take the default, and returns the tree as the parsers see it.
func Check(data []byte) (*xmldoc.Element, error) {
	root, err := parse(data, "")
	if err != nil {
		return nil, err
	}
	if n := len(root.All("list-service")); n > 1 {
		return nil, fmt.Errorf("the document has %d groups; give each a document of its own", n)
	}
	return root, checkValues(root)
}

func checkValues(e *element) error {
	var wanted string
	switch number, err := strconv.ParseUint(e.Value(), 10, 31); {
	case e.Value() == "":
	case slices.Contains(octetElements, e.Name) && (err != nil || number > 255):
		wanted = "a number from 0 to 255"
	case slices.Contains(numberElements, e.Name) && err != nil:
		wanted = "a whole number"
	case slices.Contains(durationElements, e.Name) && !durationSyntax.MatchString(e.Value()):
		wanted = "a duration, like PT30S"
	case slices.Contains(booleanElements, e.Name) || strings.HasPrefix(e.Name, "allow-"):
		if _, err := xmldoc.ParseFlag(e.Value()); err != nil {
			wanted = "true or false"
		}
	}
	if wanted != "" {
		return fmt.Errorf("<%s> holds %.40q; write %s", e.Name, e.Value(), wanted)
	}
	for _, child := range e.Children {
		if err := checkValues(child); err != nil {
			return err
		}
	}
	return nil
}
