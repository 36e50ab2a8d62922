package emergency

import (
	"fmt"
	"strings"
	"testing"
)

// TestView plays steps such as "ask +e -a", and checks MEG, MEGC, MIG, MIGC and MEA
// by annex G's numbers, the level to put on a request, and the emergency state.
func TestView(t *testing.T) {
	for steps, want := range map[string]string{
		"ask +e +a":                               "42112 2 true",
		"ask +e +a, 200":                          "23113 2 true",
		"ask +e +a, 149":                          "23112 2 true",
		"ask +e +a, 149, info +e -a":              "23111 2 true",
		"ask +e +a, info +e -a, 149":              "23111 2 true",
		"ask +e +a, 403":                          "11111 0 false",
		"told +e, ask +e -a":                      "22111 2 true",
		"told +e, ask +e -a, 403":                 "21111 2 false",
		"ask +a, 200, ask +e -a, 200":             "23113 2 true",
		"ask +e +a, 200, ask -e":                  "33113 0 true",
		"ask +e +a, 200, ask -e, 200":             "11113 0 true",
		"ask +e +a, 200, ask -e -a":               "33114 0 false",
		"ask +e +a, 200, ask -e -a, 200":          "11111 0 false",
		"ask +e +a, 200, ask -e -a, 403":          "23113 2 true",
		"ask +e +a, 200, ask -e -a, 149, info +a": "11113 0 true",
		"ask +e +a, 200, ask -e -a @bob, 200":     "11113 0 true",
		"ask +e +a, 200, told -e -a":              "11113 0 true",
		"ask +e +a, 200, own -e -a":               "11111 0 false",
		"ask +a, 200, own +e -a":                  "21113 2 true",
		"ask +p":                                  "11421 1 false",
		"ask +p, 200":                             "11231 1 false",
		"ask +p, 403":                             "11111 0 false",
		"ask +p, 149, info +e -p":                 "21111 2 false",
		"ask +p, 200, ask -p":                     "11331 0 false",
		"ask +p, 200, ask -p, 403":                "11231 1 false",
		"ask +p, 200, told +e":                    "21111 2 false",
		"ask +p, 200, ask +e -a, 200":             "23111 2 true",
		"ask +p, 200, ask +e -a, 403":             "11231 1 false",
		"ask +e +a, 200, learnt":                  "11113 0 true",
		"ask +e -a, 200, learnt +e":               "23111 2 true",
		"told +e, learnt +p":                      "11211 1 false",
		"ask +e -a, learnt":                       "42111 2 true",
		"told +e, ask -e, learnt +p, info -e":     "11111 0 false",
	} {
		var v View
		var sent Indications
		for step := range strings.SplitSeq(steps, ", ") {
			switch verb, text, _ := strings.Cut(step, " "); verb {
			case "ask":
				sent = ind(text)
				v.Ask(sent)
			case "200", "149":
				v.Accepted(sent, verb == "149")
			case "403":
				v.Refused(sent)
			case "info":
				v.Corrected(ind(text))
			case "told", "own":
				v.Told(ind(text), verb == "own")
			case "learnt":
				v.Learnt(ind(text).Raises())
			default:
				t.Fatalf("unknown step %q", step)
			}
		}
		got := fmt.Sprintf("%d%d%d%d%d %d %t", v.Emergency.Group+1, v.Emergency.Call+1, v.ImminentPeril.Group+1, v.ImminentPeril.Call+1,
			v.Alert+1, v.RequestLevel(), v.InEmergency())
		if got != want {
			t.Errorf("%s: got %s, want %s", steps, got, want)
		}
	}
}
