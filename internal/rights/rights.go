// Package rights names what a user may do: the "allow-" elements of the user
// profile's ruleset (TS 24.484 §8.3.2.1).
package rights

import (
	"encoding/json"
	"fmt"
	"iter"
	"strings"
)

// Right is one element of the ruleset.
type Right uint8

const elementPrefix = "allow-"

// All yields every right, in the order of the specification.
func All() iter.Seq[Right] {
	return func(yield func(Right) bool) {
		for r := range count {
			if !yield(r) {
				return
			}
		}
	}
}

// Parse finds a right by its name, with or without "allow-", in any case.
func Parse(name string) (Right, bool) {
	name = strings.TrimPrefix(name, elementPrefix)
	for r := range count {
		if strings.EqualFold(names[r], name) {
			return r, true
		}
	}
	return 0, false
}

// String returns the name without "allow-", as configuration files have it.
func (r Right) String() string {
	if r >= count {
		return fmt.Sprintf("right(%d)", uint8(r))
	}
	return names[r]
}

// Element returns the name of the right's XML element.
func (r Right) Element() string { return elementPrefix + r.String() }

// Extension reports whether the element belongs in the <anyExt> of <actions>.
func (r Right) Extension() bool { return r >= firstExtension }

// Set is a set of rights. It is a comparable value; the zero Set is empty.
type Set struct {
	bits [(count + 7) / 8]byte
}

// Of returns the set of the given rights.
func Of(rights ...Right) Set { return Set{}.With(rights...) }

// Default returns what a user may do unless configured otherwise: private
// calls, raising and cancelling emergencies, and working off-network.
func Default() Set {
	return Of(
		PrivateCall, PrivateCallParticipation,
		PrivateCallToAnyUser, ReceivePrivateCallFromAnyUser,
		AutomaticCommencement, ManualCommencement,
		PrivateCallMediaProtection, PrivateCallFloorControlProtection,

		EmergencyGroupCall, CancelGroupEmergency,
		EmergencyPrivateCall, CancelPrivateEmergencyCall,
		ImminentPerilCall, CancelImminentPeril,
		ActivateEmergencyAlert, CancelEmergencyAlert,

		OffNetwork, ManualOffNetworkSwitch,
		OffNetworkGroupCallChangeToEmergency, ImminentPerilChange,
	)
}

// Has reports whether r is in the set.
func (s Set) Has(r Right) bool { return r < count && s.bits[r/8]&(1<<(r%8)) != 0 }

// With returns the set with the given rights added.
func (s Set) With(rights ...Right) Set {
	for _, r := range rights {
		s.bits[r/8] |= 1 << (r % 8)
	}
	return s
}

// Without returns the set with the given rights taken out.
func (s Set) Without(rights ...Right) Set {
	for _, r := range rights {
		s.bits[r/8] &^= 1 << (r % 8)
	}
	return s
}

// Names returns the names of the rights in the set.
func (s Set) Names() []string {
	list := []string{}
	for r := range count {
		if s.Has(r) {
			list = append(list, names[r])
		}
	}
	return list
}

// MarshalJSON writes the set as an array of names.
func (s Set) MarshalJSON() ([]byte, error) { return json.Marshal(s.Names()) }

// UnmarshalJSON reads an array of names.
func (s *Set) UnmarshalJSON(data []byte) error {
	var list []string
	if err := json.Unmarshal(data, &list); err != nil {
		return err
	}
	var set Set
	for _, name := range list {
		r, ok := Parse(name)
		if !ok {
			return fmt.Errorf("unknown right %q", name)
		}
		set = set.With(r)
	}
	*s = set
	return nil
}
