package panel

import (
	"encoding/json"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/client"
)

// arguments is the vocabulary of all commands: a name, in snake case, means the same
// wherever it is taken.
type arguments struct {
	Call, Consultation  int
	Target, User, Group string
	Targets, Users      []string
	Groups, Join, Leave []string
	Preconfigured       string
	Matching, Codecs    []string
	Level               level
	Priority            *uint8 // of a floor request
	RequestedPriority   *uint32
	Count               int
	On, Now             bool
	File                string
	Audio               []byte
	Event               string
	Request             json.RawMessage
	Seconds, Timeout    float64

	Alias   string
	Aliases []string

	Urgency, ResourcePriority string
	Silently, Affiliate       bool

	client.Position
	Cell, TrackingArea, ServiceArea, MBSFNArea string
	Bearer                                     string
	Neighbours                                 []string
}

// switches are the call options that take no value.
var switches = map[string]func() client.CallOption{
	"ring": client.Ring, "auto_answer": client.AutoAnswer, "force_answer": client.ForceAnswer,
	"duplex": client.Duplex, "broadcast": client.Broadcast, "unencrypted": client.Unencrypted,
	"with_alert": client.WithAlert, "keep_alert": client.KeepAlert, "talk_first": client.TalkFirst,
	"to_alias": client.ToAlias, "on_demand": client.OnDemand,
}

// callOptionNames are what OPTIONS stands for among a command's parameters.
var callOptionNames = append([]string{"level", "alias", "requested_priority"}, slices.Sorted(maps.Keys(switches))...)

func (r *Request) callOptions() []client.CallOption {
	options := []client.CallOption{client.AtLevel(client.Level(r.Level)), client.Matching(r.Matching...)}
	if r.RequestedPriority != nil {
		options = append(options, client.RequestedPriority(*r.RequestedPriority))
	}
	if r.Alias != "" {
		options = append(options, client.AsAlias(r.Alias))
	}
	for _, name := range r.switches {
		options = append(options, switches[name]())
	}
	return options
}

func (r *Request) talkOptions() []client.TalkOption {
	if r.Priority == nil {
		return nil
	}
	return []client.TalkOption{client.Priority(*r.Priority)}
}

func (r *Request) change() client.AffiliationChange {
	return client.AffiliationChange{Affiliate: r.Join, Deaffiliate: r.Leave}
}

// level is a client.Level by its name.
type level client.Level

func (l *level) UnmarshalText(name []byte) error {
	for known := client.Normal; known <= client.Emergency; known++ {
		if known.String() == string(name) {
			*l = level(known)
			return nil
		}
	}
	return errors.New("no such level")
}

// expected says what an argument of a type looks like.
func expected(t reflect.Type) string {
	switch reflect.Zero(t).Interface().(type) {
	case level:
		return "normal, imminent-peril or emergency"
	case string:
		return "a string"
	case []string:
		return "a list of strings"
	case []byte:
		return "base64"
	case bool:
		return "true or false"
	case *uint8:
		return "a number from 0 to 255"
	case float64, *float64:
		return "a number"
	}
	return "a whole number"
}

// parameters reads them from a command's entry. Any command takes a timeout.
func (c *command) parameters() (needed, optional []string) {
	before, after, _ := strings.Cut(strings.TrimSuffix(c.params, "]"), "[")
	for name := range strings.FieldsSeq(after) {
		if name == "OPTIONS" {
			optional = append(optional, callOptionNames...)
		} else {
			optional = append(optional, name)
		}
	}
	return strings.Fields(before), optional
}

func (c *command) takes(name string) bool {
	needed, optional := c.parameters()
	return name == "timeout" || slices.Contains(needed, name) || slices.Contains(optional, name)
}

func (c *command) usage() string { return strings.TrimSpace(c.name + " " + c.params) }
