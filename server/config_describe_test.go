package server

import (
	"reflect"
	"testing"
)

// everyKey sets each key of a user, a group and an alias to what is not its default.
const everyKey = `
location: {areas: [{name: yard, centre: "51.5, -0.12", radius: 100}]}
users:
  - id: sip:a@wilco.localhost
    login: ann
    impu: tel:+15551234
    name: Ann
    admin: true
    disabled: true
    priority: 0
    allow: [regroup]
    deny: [private-call]
    barred: [chat]
    may_call: &b ["sip:b@wilco.localhost"]
    may_be_called_by: *b
    max_private_call: 5m
    max_private_calls: 2
    max_affiliations: 3
    max_group_calls: 4
    max_authorisations: 5
    implicit_affiliations: ["sip:g@wilco.localhost"]
    emergency_group: sip:g@wilco.localhost
    emergency_recipient: sip:b@wilco.localhost
    alert_recipient: sip:b@wilco.localhost
    may_transfer_to: ["sip:b@wilco.localhost", "sip:post@wilco.localhost"]
    may_select_group_of: *b
    forward: {to: "sip:b@wilco.localhost", when: no-answer, after: 7s}
  - id: sip:b@wilco.localhost
groups:
  - id: sip:g@wilco.localhost
    name: G
    type: chat
    members:
      - {id: "sip:a@wilco.localhost", priority: 0, required: true, receive_only: true, multi_talker: false, affiliation_required: true, participant_type: x}
    broadcast: true
    disabled: true
    preconfigured_only: true
    deny: [cancel-alert, join]
    max_participants: 9
    min_to_start: 2
    min_affiliated: 3
    required_timeout: 1s
    on_required_timeout: abandon
    emergency_timeout: 2s
    max_duration: 3s
    hang_time: 4s
    stop_talking: 5s
    codec: opus
    protect_media: false
    queueing: false
    preemptive_priority: 0
    max_talkers: 2
    offnet_address: 239.192.0.1
  - {id: "sip:h@wilco.localhost", audio_cut_in: true}
  - {id: "sip:i@wilco.localhost", dual_floor: true}
aliases:
  - id: sip:post@wilco.localhost
    name: Post
    users: *b
    max_holders: 1
    take_over: true
    may_call: &post ["sip:post@wilco.localhost"]
    may_be_called_by: *post
    max_emergency_calls: 2
    area: yard
    locked: true
`

func TestEveryKeyIsDescribed(t *testing.T) {
	c, err := parseConfig([]byte(everyKey))
	if err != nil {
		t.Fatal(err)
	}
	settings, _ := c.resolve()
	s, tried := schema{settings}, map[string]bool{"UserConfig.Password": true} // which nothing gives back
	same := func(record, entry any) {
		noteKeys(reflect.ValueOf(entry), tried)
		if got := s.Describe(record); !reflect.DeepEqual(got, entry) {
			t.Errorf("described as\n%+v, and written as\n%+v", got, entry)
		}
	}
	for i, account := range settings.accounts {
		same(account.User, c.Users[i])
	}
	for i, g := range settings.groups {
		same(g, c.Groups[i])
	}
	for i, a := range settings.aliases {
		same(a, c.Aliases[i])
	}
	for key, set := range tried {
		if !set {
			t.Errorf("%s is new: add it to config_describe.go, and to everyKey here", key)
		}
	}
}

// noteKeys marks each field of v, and of what is in it, that is set.
func noteKeys(v reflect.Value, set map[string]bool) {
	switch v.Kind() {
	case reflect.Slice:
		for i := range v.Len() {
			noteKeys(v.Index(i), set)
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			key := v.Type().Name() + "." + field.Name
			set[key] = set[key] || !value.IsZero()
			noteKeys(value, set)
		}
	}
}
