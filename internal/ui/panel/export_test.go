package panel

import "reflect"

// Knows reports whether a name is an argument or a switch.
func Knows(name string) bool {
	_, found := reflect.TypeFor[arguments]().FieldByNameFunc(func(f string) bool { return snake(f) == name })
	return found || switches[name] != nil
}
