package xmldoc

import (
	"fmt"
	"slices"
	"strconv"
	"time"
)

// LocationConfiguration is a <Configuration> (TS 24.379 §F.3.3).
type LocationConfiguration struct {
	// Update adds to the configuration that the client has, instead of replacing it.
	Update            bool
	Normal, Emergency Reporting
}

// Reporting is the half of a configuration for normal times, or for an emergency.
type Reporting struct {
	Wanted *Wanted // nil if absent
	// Triggers is nil if they are absent, and empty if there are none. Marshal
	// leaves out those for which the schema has no room.
	Triggers []Trigger
}

// Wanted says what a report holds.
type Wanted struct {
	Cell, Neighbours, ServiceArea, MBSFNArea, Coordinate bool
	// MinInterval is written in whole seconds, and as at least one.
	MinInterval time.Duration
}

// Trigger is a reason to report. Its Kind says which other field it has.
type Trigger struct {
	Kind TriggerKind
	ID   string
	// Identity is what is entered or left, in the form of LocationDetail. A
	// tracking area has 16 binary digits after its MCC and MNC, and a PLMN none.
	Identity string
	Amount   uint32 // seconds or metres
	Area     Area
}

// TriggerKind is the name of a trigger's element.
type TriggerKind string

// The triggers of movement and time.
const (
	AnyCellChange         TriggerKind = "AnyCellChange"
	EnterCell             TriggerKind = "EnterSpecificCell"
	ExitCell              TriggerKind = "ExitSpecificCell"
	AnyTrackingAreaChange TriggerKind = "AnyTrackingAreaChange"
	EnterTrackingArea     TriggerKind = "EnterSpecificTrackingArea"
	ExitTrackingArea      TriggerKind = "ExitSpecificTrackingArea"
	AnyPLMNChange         TriggerKind = "AnyPlmnChange"
	EnterPLMN             TriggerKind = "EnterSpecificPlmn"
	ExitPLMN              TriggerKind = "ExitSpecificPlmn"
	AnyServiceAreaChange  TriggerKind = "AnyMbmsSaChange"
	EnterServiceArea      TriggerKind = "EnterSpecificMbmsSa"
	ExitServiceArea       TriggerKind = "ExitSpecificMbmsSa"
	AnyMBSFNAreaChange    TriggerKind = "AnyMbsfnAreaChange"
	EnterMBSFNArea        TriggerKind = "EnterSpecificMbsfnArea"
	ExitMBSFNArea         TriggerKind = "ExitSpecificMbsfnArea"
	AnyAreaChange         TriggerKind = "AnyAreaChange"
	EnterArea             TriggerKind = "EnterSpecificAreaType"
	ExitArea              TriggerKind = "ExitSpecificAreaType"
	Periodic              TriggerKind = "PeriodicReport"
	Travelled             TriggerKind = "TravelledDistance"
)

// The triggers that are events.
const (
	OnLogOn                TriggerKind = "InitialLogOn"
	OnGroupCall            TriggerKind = "GroupCallNonEmergency"
	OnPrivateCall          TriggerKind = "PrivateCallNonEmergency"
	OnConfiguration        TriggerKind = "LocationConfigurationReceived"
	OnAliasActivation      TriggerKind = "FunctionalAliasActivation"
	OnAliasDeactivation    TriggerKind = "FunctionalAliasDeactivation"
	OnEmergencyGroupCall   TriggerKind = "GroupCallEmergency"
	OnImminentPerilCall    TriggerKind = "GroupCallImminentPeril"
	OnEmergencyPrivateCall TriggerKind = "PrivateCallEmergency"
	OnEmergencyAlert       TriggerKind = "InitiateEmergencyAlert"
	OnRATChange            TriggerKind = "AnyRatTypeChange"
)

// triggerGroup is a child of the triggering criteria.
type triggerGroup struct {
	name  string // "" for triggers that stand in the criteria themselves
	kinds []TriggerKind
	// extensions have no place of their own in the schema, so they go in <anyExt>.
	extensions []TriggerKind
	identity   identityForm // of all but the group's trigger for any change
	repeats    bool         // those with an identity may come more than once
}

// triggerGroups are in the schema's order.
var triggerGroups = []triggerGroup{
	{name: "CellChange", kinds: []TriggerKind{AnyCellChange, EnterCell, ExitCell}, identity: cellForm, repeats: true},
	{
		name: "TrackingAreaChange", kinds: []TriggerKind{AnyTrackingAreaChange, EnterTrackingArea, ExitTrackingArea},
		identity: trackingAreaForm, repeats: true,
	},
	{name: "PlmnChange", kinds: []TriggerKind{AnyPLMNChange, EnterPLMN, ExitPLMN}, identity: plmnForm, repeats: true},
	{name: "MbmsSaChange", kinds: []TriggerKind{AnyServiceAreaChange, EnterServiceArea, ExitServiceArea}, identity: serviceAreaForm},
	{
		name: "MbsfnAreaChange", kinds: []TriggerKind{EnterMBSFNArea, ExitMBSFNArea},
		extensions: []TriggerKind{AnyMBSFNAreaChange}, identity: mbsfnAreaForm,
	},
	{kinds: []TriggerKind{Periodic, Travelled}},
	{
		name: "McpttSignallingEvent", kinds: []TriggerKind{OnLogOn, OnGroupCall, OnPrivateCall, OnConfiguration},
		extensions: []TriggerKind{
			OnAliasActivation, OnAliasDeactivation, OnEmergencyGroupCall, OnImminentPerilCall, OnEmergencyPrivateCall, OnEmergencyAlert,
		},
	},
	{name: "GeographicalAreaChange", kinds: []TriggerKind{AnyAreaChange, EnterArea, ExitArea}},
	{name: "RatTypeChange", kinds: []TriggerKind{OnRATChange}},
}

func (g triggerGroup) hasIdentity(kind TriggerKind) bool {
	return g.identity != nil && kind[:3] != "Any"
}

func (c *LocationConfiguration) element() *Element {
	scope := "Full"
	if c.Update {
		scope = "Update"
	}
	e := New("Configuration",
		c.Normal.Wanted.element("NonEmergencyLocationInformation"),
		c.Emergency.Wanted.element("EmergencyLocationInformation"),
		criteria("TriggeringCriteria", c.Normal.Triggers),
	)
	if c.Emergency.Triggers != nil {
		e.Add(New("anyExt", criteria("EmergencyTriggeringCriteria", c.Emergency.Triggers)))
	}
	return e.With("ConfigScope", scope)
}

// wantedItem ties an element's name to its field.
type wantedItem struct {
	name string
	set  *bool
}

func (w *Wanted) items() []wantedItem {
	return []wantedItem{
		{"ServingEcgi", &w.Cell}, {"NeighbouringEcgi", &w.Neighbours}, {"MbmsSaId", &w.ServiceArea},
		{"MbsfnArea", &w.MBSFNArea}, {"GeographicalCoordinate", &w.Coordinate},
	}
}

func (w *Wanted) element(name string) *Element {
	if w == nil {
		return nil
	}
	e := New(name)
	for _, item := range w.items() {
		if *item.set {
			e.Add(New(item.name))
		}
	}
	seconds := max(1, (w.MinInterval+time.Second-1)/time.Second)
	return e.Add(Leaf("minimumIntervalLength", strconv.FormatInt(int64(seconds), 10)))
}

func criteria(name string, triggers []Trigger) *Element {
	e := New(name)
	for _, g := range triggerGroups {
		children := append(g.elements(g.kinds, triggers), Group("anyExt", g.elements(g.extensions, triggers)...))
		switch g.name {
		case "":
			e.Add(children...)
		case "GeographicalAreaChange": // the schema requires it
			e.Add(New(g.name, children...))
		case "RatTypeChange":
			e.Add(Group("anyExt", Group(g.name, children...)))
		default:
			e.Add(Group(g.name, children...))
		}
	}
	return e
}

func (g triggerGroup) elements(kinds []TriggerKind, triggers []Trigger) (all []*Element) {
	for _, kind := range kinds {
		for _, t := range triggers {
			if t.Kind != kind {
				continue
			}
			e := New(string(kind))
			switch {
			case g.hasIdentity(kind):
				e = Leaf(e.Name, g.identity(t.Identity))
			case kind == Periodic || kind == Travelled:
				e.Text = formatNumber(&t.Amount)
			case kind == EnterArea || kind == ExitArea:
				e.Add(t.Area.element())
			}
			all = append(all, withRequired(e, "TriggerId", t.ID))
			if e != nil && (!g.repeats || !g.hasIdentity(kind)) {
				break
			}
		}
	}
	return all
}

func (r *reader) locationConfiguration(e *Element) *LocationConfiguration {
	return &LocationConfiguration{
		Update:    oneOf(r, e.Attr("ConfigScope"), "Full", "Update") == "Update",
		Normal:    Reporting{r.wanted(e.Child("NonEmergencyLocationInformation")), r.triggers(e.Child("TriggeringCriteria"))},
		Emergency: Reporting{r.wanted(e.Child("EmergencyLocationInformation")), r.triggers(e.Ext("EmergencyTriggeringCriteria"))},
	}
}

func (r *reader) wanted(e *Element) *Wanted {
	if e == nil {
		return nil
	}
	w := new(Wanted)
	for _, item := range w.items() {
		*item.set = e.Child(item.name) != nil
	}
	if seconds := r.number(e.Child("minimumIntervalLength").Value()); seconds != nil {
		w.MinInterval = time.Duration(*seconds) * time.Second
	}
	return w
}

// triggerNames holds the names that §F.3.3 has for triggers, beside the schema's.
var triggerNames = map[TriggerKind]string{EnterArea: "EnterSpecificArea", ExitArea: "ExitSpecificArea"}

func (r *reader) triggers(criteria *Element) []Trigger {
	if criteria == nil {
		return nil
	}
	all := []Trigger{}
	for _, g := range triggerGroups {
		parent := criteria
		if g.name != "" {
			parent = criteria.Ext(g.name)
		}
		for _, kind := range slices.Concat(g.kinds, g.extensions) {
			for _, e := range slices.Concat(parent.All(string(kind)), parent.All(triggerNames[kind]), parent.Child("anyExt").All(string(kind))) {
				if t := r.trigger(g, kind, e); t.Identity != "" || !g.hasIdentity(kind) {
					all = append(all, t)
				}
			}
		}
	}
	if len(all) > MaxTriggers {
		r.fail(fmt.Errorf("%w: more than %d triggers", ErrLimit, MaxTriggers))
	}
	return all
}

// MaxTriggers bounds the triggers of one half of a configuration.
const MaxTriggers = 1024

func (r *reader) trigger(g triggerGroup, kind TriggerKind, e *Element) Trigger {
	t := Trigger{Kind: kind, ID: e.Attr("TriggerId")}
	switch {
	case g.hasIdentity(kind):
		t.Identity = g.identity(e.Text)
	case kind == Periodic || kind == Travelled:
		t.Amount = needed(r, "value of a trigger", r.number(e.Text))
	case kind == EnterArea || kind == ExitArea:
		area := e.Child("GeographicalArea")
		if t.Area = r.area(area); t.ID == "" {
			t.ID = area.Attr("TriggerId") // where §F.3.3 also puts it
		}
	}
	return t
}
