package xmldoc

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"time"
)

const locationNamespace = "urn:3gpp:ns:mcpttLocationInfo:1.0"

// LocationInfo is an application/vnd.3gpp.mcptt-location-info+xml body
// (TS 24.379 §F.3). Exactly one field is set.
type LocationInfo struct {
	Configuration *LocationConfiguration
	Request       *LocationRequest
	Report        *LocationReport
}

// LocationRequest asks for a report that has its ID.
type LocationRequest struct{ ID string }

// Location is the core of a <Report>: all that an emergency alert needs
// (TS 24.379 §6.2.9.1).
type Location struct {
	Emergency  bool
	ReportID   string
	TriggerIDs []string
	Coordinate *Coordinate // nil if the client does not know where it is
	Time       time.Time   // of the measurement; zero if absent
}

// LocationReport is a whole <Report>.
type LocationReport struct {
	Location
	LocationDetail
	// FunctionalAlias is the alias whose change fired a trigger.
	FunctionalAlias string
	// InterRAT is the switch that fired one, such as "5G-MBS-to-LTE-MBMS".
	InterRAT string
}

// LocationDetail is what a radio knows of its place beside the coordinate. An
// identity that does not have the schema's form is neither written nor read.
type LocationDetail struct {
	// These are in metres, and are written only with a coordinate.
	Altitude, Accuracy, AltitudeAccuracy *float64
	// Cell is an ECGI: three digits each of MCC and MNC, then 28 binary digits.
	Cell       string
	Neighbours []string
	// ServiceArea is the MBMS service area, and MBSFNArea the MBSFN area, in decimal.
	ServiceArea, MBSFNArea string
}

// MaxNeighbours bounds the neighbouring cells of a report. Further ones are left out.
const MaxNeighbours = 32

var interRATs = []string{"5G-MBS-to-LTE-MBMS", "5G-MBS-to-LTE-unicast", "LTE-MBMS-to-5G-MBS", "LTE-MBMS-to-5G-unicast"}

// identityForm returns an identity as the schema has it, or "" if it is none.
type identityForm func(string) string

var (
	cellForm, trackingAreaForm, plmnForm = binaryForm(28), binaryForm(16), binaryForm(0)
	serviceAreaForm, mbsfnAreaForm       = decimalForm(16), decimalForm(8)
)

func binaryForm(bits int) identityForm {
	return regexp.MustCompile(fmt.Sprintf(`^\d{6}[01]{%d}$`, bits)).FindString
}

func decimalForm(bits int) identityForm {
	return func(text string) string {
		n, err := strconv.ParseUint(text, 10, bits)
		if err != nil {
			return ""
		}
		return strconv.FormatUint(n, 10)
	}
}

// Marshal returns the document.
func (l *LocationInfo) Marshal() []byte {
	root := New("location-info").In(locationNamespace)
	switch {
	case l.Configuration != nil:
		root.Add(l.Configuration.element())
	case l.Request != nil:
		root.Add(withRequired(New("Request"), "RequestId", l.Request.ID))
	case l.Report != nil:
		root.Add(l.Report.element())
	}
	return Encode(root)
}

// Marshal returns the document.
func (l *LocationReport) Marshal() []byte { return (&LocationInfo{Report: l}).Marshal() }

// Marshal returns the document.
func (l *Location) Marshal() []byte { return (&LocationReport{Location: *l}).Marshal() }

// withRequired is [Element.With] for an attribute that is written even if empty.
func withRequired(e *Element, name, value string) *Element {
	if e != nil {
		e.Attrs = append(e.Attrs, xml.Attr{Name: xml.Name{Local: name}, Value: value})
	}
	return e
}

func (l *LocationReport) element() *Element {
	current := New("CurrentLocation", inClear("CurrentServingEcgi", Leaf("Ecgi", cellForm(l.Cell))))
	for _, cell := range l.Neighbours[:min(len(l.Neighbours), MaxNeighbours)] {
		current.Add(inClear("NeighbouringEcgi", Leaf("Ecgi", cellForm(cell))))
	}
	// The schema gives these two the type of a trigger, with its attribute.
	current.Add(
		inClear("MbmsSaId", withRequired(Leaf("SaId", serviceAreaForm(l.ServiceArea)), "TriggerId", "")),
		inClear("MbsfnArea", withRequired(Leaf("MbsfnAreaId", mbsfnAreaForm(l.MBSFNArea)), "TriggerId", "")),
	)
	if c := l.Coordinate; c != nil && c.Valid() {
		current.Add(c.element("CurrentCoordinate").Add(Group("anyExt",
			inClear("altitude", Leaf("twobytes", formatAltitude(l.Altitude))),
			inClear("horizontalaccuracy", Leaf("onebyteunsignedhalfrange", formatUncertainty(l.Accuracy))),
			inClear("verticalaccuracy", Leaf("onebyteunsignedhalfrange", formatUncertainty(l.AltitudeAccuracy))),
		)))
	}
	current.Add(Group("anyExt",
		Leaf("locTimestamp", formatTime(l.Time)), Leaf("FunctionalAlias", l.FunctionalAlias), Leaf("InterRatType", knownInterRAT(l.InterRAT)),
	))
	kind := "NonEmergency"
	if l.Emergency {
		kind = "Emergency"
	}
	return New("Report", leaves("TriggerId", l.TriggerIDs)...).Add(current).With("ReportID", l.ReportID).With("ReportType", kind)
}

func knownInterRAT(text string) string {
	if !slices.Contains(interRATs, text) {
		return ""
	}
	return text
}

// ParseLocationInfo reads a location-info body.
func ParseLocationInfo(data []byte) (*LocationInfo, error) {
	root, err := Decode(data, "location-info")
	if err != nil {
		return nil, err
	}
	var r reader
	var l LocationInfo
	switch request := root.Child("Request"); {
	case root.Child("Configuration") != nil:
		l.Configuration = r.locationConfiguration(root.Child("Configuration"))
	case request != nil:
		l.Request = &LocationRequest{cmp.Or(request.Attr("RequestId"), request.Attr("RequestID"))} // §F.3.2, §13.3.4.2
	case root.Child("Report") != nil:
		l.Report = r.locationReport(root.Child("Report"))
	default:
		return nil, fmt.Errorf("%w: <location-info> is empty", ErrMalformed)
	}
	return result(&r, &l)
}

// ParseLocation reads the core of a location-info body that holds a report.
func ParseLocation(data []byte) (*Location, error) {
	root, err := Decode(data, "location-info")
	if err != nil {
		return nil, err
	}
	report := root.Child("Report")
	if report == nil {
		return nil, fmt.Errorf("%w: <location-info> has no <Report>", ErrMalformed)
	}
	var r reader
	return result(&r, new(r.location(report)))
}

func (r *reader) location(report *Element) Location {
	current := report.Child("CurrentLocation")
	l := Location{
		Emergency:  oneOf(r, report.Attr("ReportType"), "Emergency", "NonEmergency") == "Emergency",
		ReportID:   cmp.Or(report.Attr("ReportID"), report.Attr("ReportId")), // §F.3.2, §F.3.3
		Coordinate: r.coordinate(current.Child("CurrentCoordinate")),
		Time:       r.time(r.text(current.Ext("locTimestamp"))),
	}
	for _, e := range report.All("TriggerId") {
		l.TriggerIDs = r.appendText(l.TriggerIDs, e)
	}
	return l
}

func (r *reader) locationReport(report *Element) *LocationReport {
	current := report.Child("CurrentLocation")
	point := current.Child("CurrentCoordinate")
	l := &LocationReport{
		Location: r.location(report),
		LocationDetail: LocationDetail{
			Altitude:         r.altitude(r.wrapped(point.Ext("altitude"), "twobytes")),
			Accuracy:         r.uncertainty(r.wrapped(point.Ext("horizontalaccuracy"), "onebyteunsignedhalfrange")),
			AltitudeAccuracy: r.uncertainty(r.wrapped(point.Ext("verticalaccuracy"), "onebyteunsignedhalfrange")),
			Cell:             cellForm(r.wrapped(current.Child("CurrentServingEcgi"), "Ecgi")),
			ServiceArea:      serviceAreaForm(r.wrapped(current.Child("MbmsSaId"), "SaId")),
			MBSFNArea:        mbsfnAreaForm(r.wrapped(current.Child("MbsfnArea"), "MbsfnAreaId")),
		},
		FunctionalAlias: r.text(current.Ext("FunctionalAlias")),
		InterRAT:        knownInterRAT(r.text(current.Ext("InterRatType"))),
	}
	for _, e := range current.All("NeighbouringEcgi") {
		if cell := cellForm(r.wrapped(e, "Ecgi")); cell != "" && len(l.Neighbours) < MaxNeighbours {
			l.Neighbours = append(l.Neighbours, cell)
		}
	}
	return l
}
