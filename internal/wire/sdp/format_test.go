package sdp

import (
	"slices"
	"testing"
)

func wideband(params string) Format { return Format{97, AMRWB, 16000, 0, params} }

func TestSame(t *testing.T) {
	for _, c := range []struct {
		f, g Format
		want bool
	}{
		{wideband(""), Format{104, "amr-wb", 16000, 1, "octet-align=0;mode-set=2"}, true},
		{wideband("octet-align=1"), wideband("max-red=0; Octet-Align = 1"), true},
		{wideband("crc=1"), wideband("octet-align=1;crc=1"), true},
		{wideband(""), wideband("octet-align=1"), false},
		{wideband("octet-align=1"), wideband("octet-align=1;crc=1"), false},
		{wideband("octet-align=1"), wideband("octet-align=1;robust-sorting=1"), false},
		{wideband("octet-align=1"), wideband("octet-align=1;interleaving=4"), false},
		{wideband(""), Format{97, AMRWB, 16000, 2, ""}, false},
		{wideband(""), Format{97, AMRWB, 8000, 0, ""}, false},
		{wideband(""), Format{97, EVS, 16000, 0, ""}, false},
		{Format{96, EVS, 16000, 0, "hf-only=1"}, Format{96, EVS, 16000, 0, ""}, false},
		{Format{96, Opus, 48000, 2, "useinbandfec=1"}, Format{111, "OPUS", 48000, 0, ""}, true},
		{Format{PayloadType: 96}, Format{PayloadType: 96}, false},
	} {
		if c.f.Same(c.g) != c.want || c.g.Same(c.f) != c.want {
			t.Errorf("%v %q and %v %q: want %v", c.f, c.f.Params, c.g, c.g.Params, c.want)
		}
	}
}

func TestRelayable(t *testing.T) {
	for f, want := range map[Format]bool{
		wideband("crc=1"): true, {96, "evs", 16000, 1, ""}: true, {111, Opus, 48000, 2, ""}: true,
		{97, AMRWB, 8000, 0, ""}: false, {97, AMRWB, 16000, 2, ""}: false, {101, "telephone-event", 16000, 0, ""}: false,
	} {
		if f.Relayable() != want {
			t.Errorf("%v: want %v", f, want)
		}
	}
}

func TestModeSet(t *testing.T) {
	for params, want := range map[string][]int{
		"": nil, "mode-set=8, 0,2,2;crc=0": {0, 2, 8}, "mode-set=1,9,x": {1},
	} {
		if got := wideband(params).ModeSet(); !slices.Equal(got, want) {
			t.Errorf("%q: got %v, want %v", params, got, want)
		}
	}
}

func TestFind(t *testing.T) {
	s := Speech{Formats: []Format{{95, AMRWB, 16000, 0, "octet-align=1"}, {96, AMRWB, 16000, 0, ""}, wideband("")}}
	for f, want := range map[Format]uint8{
		wideband(""): 97, wideband("octet-align=1"): 95, {99, AMRWB, 16000, 0, ""}: 96, wideband("crc=1"): 0,
	} {
		if got, ok := s.Find(f); got.PayloadType != want || ok != (want != 0) {
			t.Errorf("%+v: got %d, want %d", f, got.PayloadType, want)
		}
	}
}

func FuzzFormatParams(f *testing.F) {
	f.Add("octet-align=1; mode-set=8, 0,2", "crc;interleaving=4")
	f.Fuzz(func(t *testing.T, one, other string) {
		a, b := wideband(one), wideband(other)
		if !a.Same(a) || a.Same(b) != b.Same(a) {
			t.Error("Same is not an equivalence")
		}
		modes := a.ModeSet()
		if !slices.IsSorted(modes) || len(modes) > 0 && (modes[0] < 0 || modes[len(modes)-1] > 8) {
			t.Errorf("modes %v", modes)
		}
	})
}
