package dissect

import (
	"encoding/hex"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// controlProtocols are those of TS 24.380 §8, by the name in their RTCP APP packets.
// A packet for which explain fails is shown field by field.
var controlProtocols = map[string]struct {
	name    string
	explain func(*explainer, rtcpapp.Packet) (summary string, _ Fields, _ error)
}{
	"MCPT": {"floor", (*explainer).floor},
	"MCPC": {"mcpc", (*explainer).callControl},
	"MCMC": {"mcmc", (*explainer).subchannel},
	"MCSC": {"mcsc", (*explainer).subchannel},
	"MCNC": {"mcnc", (*explainer).notification},
}

// Control explains the messages in a datagram of the media plane's control.
func Control(datagram []byte) []Message { return new(explainer).control(datagram) }

func (x *explainer) control(datagram []byte) (messages []Message) {
	packets, _ := rtcpapp.Split(datagram) // what is malformed has no messages
	for _, p := range packets {
		protocol, known := controlProtocols[string(p.Name[:])]
		if !known {
			continue
		}
		m := Message{Protocol: protocol.name}
		var err error
		if m.Summary, m.Fields, err = protocol.explain(x, p); err != nil {
			m.Summary, m.Fields = fmt.Sprintf("%s subtype %d", p.Name, p.Subtype), rawFields(p)
		}
		messages = append(messages, m)
	}
	return messages
}

func rawFields(p rtcpapp.Packet) Fields {
	var list []any
	for id, value := range p.Fields() {
		list = append(list, Fields{{"id", id}, {"value", hex.EncodeToString(value)}})
	}
	return Fields{{"subtype", p.Subtype}, {"ssrc", ssrc(p.SSRC)}, {"fields", list}}
}

func (*explainer) floor(p rtcpapp.Packet) (string, Fields, error) {
	m, err := p.Floor()
	if err != nil {
		return "", nil, err
	}
	summary, fields := m.Type.String(), fieldsOf(reflect.ValueOf(m))
	switch {
	case m.Cause != 0:
		summary += ": " + m.Cause.Text(m.Type)
		fields.add("cause_text", m.Cause.Text(m.Type))
	case m.GrantedParty != "":
		summary += " by " + m.GrantedParty
	case m.Acked.Set:
		summary += " of " + m.Acked.Value.String()
	}
	return summary, fields, nil
}

func (x *explainer) callControl(p rtcpapp.Packet) (string, Fields, error) {
	m, err := p.Call()
	if err != nil {
		return "", nil, err
	}
	pck := m.PCK
	m.PCK = nil
	summary, fields := m.Type.String(), fieldsOf(reflect.ValueOf(m))
	switch {
	case m.Reason.Set:
		summary += ": " + m.Reason.Value.String()
	case m.Cause.Set:
		summary += ": " + m.Cause.Value.String()
	}
	if slices.ContainsFunc(pck, func(b byte) bool { return b != 0 }) {
		x.addKey(&fields, pck)
	}
	return summary, fields, nil
}

func (*explainer) subchannel(p rtcpapp.Packet) (string, Fields, error) {
	m, err := p.Bearer()
	if err != nil {
		return "", nil, err
	}
	fields := fieldsOf(reflect.ValueOf(m))
	fields[0].Value = m.Name() // its type, in this coding
	return strings.TrimSuffix(m.Name()+": "+m.Group, ": "), fields, nil
}

func (*explainer) notification(p rtcpapp.Packet) (string, Fields, error) {
	m, err := p.Notify()
	return "Group Dynamic Data Notify: " + m.Group, fieldsOf(reflect.ValueOf(m)), err
}

// wordStart finds where a word starts within a Go name: AudioSSRC, but not SSRCs.
var wordStart = regexp.MustCompile(`([a-z])([A-Z])`)

// fieldsOf lists the fields of a message that it carries, under their Go names in
// snake case. So a field that the codec learns is shown with no change here.
func fieldsOf(v reflect.Value) (fields Fields) {
	for i := range v.NumField() {
		name, field := v.Type().Field(i).Name, v.Field(i)
		if !field.IsZero() || name == "Type" {
			fields.add(strings.ToLower(wordStart.ReplaceAllString(name, "${1}_$2")), valueOf(field, name))
		}
	}
	return fields
}

// The names of the values of enumerations, where the codec has no use for any.
var valueNames = map[reflect.Type][]string{
	reflect.TypeFor[rtcpapp.Source]():      {"floor participant", "participating function", "controlling function", "non-controlling function"},
	reflect.TypeFor[rtcpapp.Purpose]():     {"cancel request", "cancel result", "cancel notification"},
	reflect.TypeFor[rtcpapp.Result]():      {"removed", "not authorised", "the queue is empty", "none was queued", "some are kept", "some were not queued"},
	reflect.TypeFor[rtcpapp.SessionType](): {"none", "private", "", "prearranged", "chat"},
	reflect.TypeFor[rtcpapp.AnswerState](): {"unconfirmed", "confirmed"},
	reflect.TypeFor[rtcpapp.GroupStatus](): {"emergency", "in peril"},
	reflect.TypeFor[rtcpapp.LocationType](): {
		"not provided", "ECGI", "tracking area", "PLMN", "MBMS service area", "MBSFN area", "coordinates", "altitude",
	},
}

// indicators are the bits of the Floor Indicator, from A (TS 24.380 §8.2.3.15).
var indicators = []string{
	"normal call", "broadcast group call", "system call", "emergency call", "imminent peril call",
	"queueing supported", "dual floor", "temporary group call", "multi-talker",
}

func valueOf(v reflect.Value, name string) any {
	switch value := v.Interface().(type) {
	case fmt.Stringer:
		return value.String()
	case []byte:
		return hex.EncodeToString(value)
	case rtcpapp.Indicator:
		var set []string
		for i, bit := range indicators {
			if value.Has(rtcpapp.NormalCall >> i) {
				set = append(set, bit)
			}
		}
		return strings.Join(set, ", ")
	}
	switch names := valueNames[v.Type()]; {
	case v.Kind() == reflect.Pointer:
		return valueOf(v.Elem(), name)
	case v.Kind() == reflect.Slice:
		list := make([]any, v.Len())
		for i := range list {
			list[i] = valueOf(v.Index(i), name)
		}
		return list
	case v.Kind() == reflect.Struct && v.FieldByName("Set").IsValid(): // an Optional
		return valueOf(v.FieldByName("Value"), name)
	case v.Kind() == reflect.Struct:
		return fieldsOf(v)
	case strings.Contains(name, "SSRC"):
		return ssrc(uint32(v.Uint()))
	case names != nil && v.Uint() < uint64(len(names)) && names[v.Uint()] != "":
		return names[v.Uint()]
	}
	return v.Interface()
}

func ssrc(n uint32) string { return fmt.Sprintf("0x%08x", n) }
