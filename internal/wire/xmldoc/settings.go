package xmldoc

const (
	settingsNamespace    = "urn:oma:params:xml:ns:poc:poc-settings"
	mcsSettingsNamespace = "urn:3gpp:mcsSettings:1.0"
)

// AnswerMode is how a client wants its calls to commence (RFC 4354 §6).
type AnswerMode string

// The answer modes.
const (
	AnswerAutomatic AnswerMode = "automatic"
	AnswerManual    AnswerMode = "manual"
)

// Settings is an application/poc-settings+xml body (RFC 4354) with the
// extension of TS 24.379 §7.4.1.2.
type Settings struct {
	Entities []SettingsEntity
}

// SettingsEntity holds the settings of one client.
type SettingsEntity struct {
	ID           string     // the MCPTT client ID
	AnswerMode   AnswerMode // "" if absent
	ProfileIndex *uint32    // of the selected user profile; nil if absent
	Multiplex    Flag
}

// Marshal returns the document.
func (s *Settings) Marshal() []byte {
	root := New("poc-settings").In(settingsNamespace)
	for _, e := range s.Entities {
		root.Add(New("entity",
			Group("am-settings", Leaf("answer-mode", string(e.AnswerMode))),
			Group("selected-user-profile-index", Leaf("user-profile-index", formatNumber(e.ProfileIndex))).In(mcsSettingsNamespace),
			Leaf("multiplex-support", e.Multiplex.String()).In(mcsSettingsNamespace),
		).With("id", e.ID))
	}
	return Encode(root, Prefix{"mcs10Set", mcsSettingsNamespace})
}

// ParseSettings reads a poc-settings body. The extension may be in any
// namespace, since the example of TS 24.379 §7.4.1.2.2 has it in the wrong one.
func ParseSettings(data []byte) (*Settings, error) {
	root, err := Decode(data, "poc-settings")
	if err != nil {
		return nil, err
	}
	var (
		r reader
		s Settings
	)
	for _, e := range root.All("entity") {
		index := e.Ext("selected-user-profile-index")
		if inner := index.Child("user-profile-index"); inner != nil {
			index = inner
		}
		s.Entities = append(s.Entities, SettingsEntity{
			ID:           r.uri(e, "id"),
			AnswerMode:   oneOf(&r, r.text(e.Child("am-settings", "answer-mode")), AnswerAutomatic, AnswerManual),
			ProfileIndex: r.number(r.text(index)),
			Multiplex:    r.flag(r.text(e.Ext("multiplex-support"))),
		})
	}
	return result(&r, &s)
}
