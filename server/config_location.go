package server

import "time"

// LocationConfig says when radios report where they are (TS 24.379 §13). With
// the zero value they report only when asked. docs/location.md has the details.
type LocationConfig struct {
	// Normal holds while the user is not in an emergency.
	Normal ReportingConfig `yaml:"normal"`
	// Emergency takes from Normal whatever it leaves out.
	Emergency ReportingConfig `yaml:"emergency"`
	Areas     []AreaConfig    `yaml:"areas"`
}

// ReportingConfig says what a radio reports, and what makes it do so.
type ReportingConfig struct {
	// Report lists "coordinate", "cell", "neighbours", "mbms-area" and "mbsfn-area".
	Report []string `yaml:"report"`
	// MinInterval is the least time between two reports.
	MinInterval time.Duration `yaml:"min_interval"`
	// Every is the longest time between two reports.
	Every time.Duration `yaml:"every"`
	// Distance is how many metres from its last report a radio reports again.
	Distance int `yaml:"distance"`
	// Changes lists "cell", "tracking-area", "plmn", "mbms-area" and "rat".
	Changes []string `yaml:"changes"`
	// Events lists "log-on", "configuration", "group-call", "private-call",
	// "alias-activation" and "alias-deactivation".
	Events []string `yaml:"events"`
	// Enter and Exit each name an area on whose border a radio reports.
	Enter string `yaml:"enter"`
	Exit  string `yaml:"exit"`
}

// AreaConfig describes a polygon, a circle or a sector. A point is a latitude
// and a longitude in degrees, such as "51.5007, -0.1246".
type AreaConfig struct {
	Name string `yaml:"name"`
	// Polygon holds 3 to 15 corners.
	Polygon []string `yaml:"polygon"`
	// Centre and Radius, in metres, make a circle.
	Centre string `yaml:"centre"`
	Radius int    `yaml:"radius"`
	// Bearing and Angle cut a sector from the circle: it starts Bearing degrees
	// clockwise from north, and goes on for Angle degrees.
	Bearing int `yaml:"bearing"`
	Angle   int `yaml:"angle"`
	// Group names a group whose members are told when they enter and leave.
	Group string `yaml:"group"`
	// Alert makes it an emergency alert area.
	Alert bool `yaml:"alert"`
}

// locationSettings is a LocationConfig that has been checked.
type locationSettings struct{}

// resolveLocation follows resolveDirectory, whose groups the areas name.
func (r *resolver) resolveLocation(c *Config, path keyPath) {
	_, _ = c, path
}
