package panel

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"strings"
	"time"
	"unicode"

	"github.com/wilco-mcptt/wilco/client"
)

// plain turns a value of the SDK into what JSON shows of it, so that a new field
// needs no code here: names are in snake case, a call is its number, a duration is
// seconds and an enumeration is its name.
func (p *Panel) plain(value any) any {
	switch v := value.(type) {
	case nil, Message, time.Time, []byte:
		return v
	case *client.Call:
		return p.lineOf(v).number
	case time.Duration:
		return v.Seconds()
	case error:
		return plainError(v)
	}
	v := reflect.ValueOf(value)
	switch name, named := value.(fmt.Stringer); {
	case named && (v.CanInt() || v.CanUint()):
		return name.String()
	case v.Kind() == reflect.Pointer && v.IsNil():
		return nil
	case v.Kind() == reflect.Pointer:
		return p.plain(v.Elem().Interface())
	case v.Kind() == reflect.Struct:
		return p.plainStruct(v, absent)
	case v.Kind() == reflect.Slice:
		list := make([]any, v.Len())
		for i := range list {
			list[i] = p.plain(v.Index(i).Interface())
		}
		return list
	case v.Kind() == reflect.Map:
		m := make(Message, v.Len())
		for key, element := range v.Seq2() {
			m[fmt.Sprint(key)] = p.plain(element.Interface())
		}
		return m
	}
	return value
}

// absent reports whether a field is a pointer, an error or a time that is not there.
func absent(v reflect.Value) bool {
	return v.IsZero() && (v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface || v.Type() == reflect.TypeFor[time.Time]())
}

func (p *Panel) plainStruct(v reflect.Value, omit func(reflect.Value) bool) Message {
	m := make(Message)
	for field, value := range v.Fields() {
		switch {
		case !field.IsExported() || omit(value):
		case field.Anonymous && value.Kind() == reflect.Struct:
			maps.Copy(m, p.plainStruct(value, omit))
		case field.Name == "Err":
			m["error"] = p.plain(value.Interface())
		default:
			m[snake(field.Name)] = p.plain(value.Interface())
		}
	}
	return m
}

func (p *Panel) plainEvent(e client.Event) Message {
	m := p.plainStruct(reflect.ValueOf(e), reflect.Value.IsZero)
	delete(m, "kind")
	m["event"] = string(e.Kind)
	switch e.Kind {
	case client.LevelChanged:
		m["level"] = e.Level.String()
	case client.AffiliationChanged:
		m["groups"] = p.plain(e.Groups)
	case client.AliasesChanged:
		m["aliases"] = p.plain(e.Aliases)
	case client.CallRinging, client.CallStarted, client.CallEnded:
		m["info"] = p.plain(e.Call.Info())
	}
	return m
}

// snake turns ClientID into client_id, and MBSArea into mbs_area.
func snake(name string) string {
	var b strings.Builder
	lower := func(i int) bool { return i < len(name) && unicode.IsLower(rune(name[i])) }
	for i, r := range name {
		if i > 0 && unicode.IsUpper(r) && (lower(i-1) || lower(i+1)) {
			b.WriteByte('_')
		}
		b.WriteRune(unicode.ToLower(r))
	}
	return b.String()
}

// reasons name the failures that a program may want to tell apart.
var reasons = []struct {
	name string
	err  error
}{
	{"invalid", client.ErrInvalid}, {"unreachable", client.ErrUnreachable}, {"closed", client.ErrClosed},
	{"ended", client.ErrEnded}, {"unanswered", client.ErrUnanswered}, {"unencrypted", client.ErrUnencrypted},
	{"talking", client.ErrTalking}, {"denied", client.ErrDenied}, {"revoked", client.ErrRevoked},
	{"floor-timeout", client.ErrFloorTimeout}, {"dequeued", client.ErrDequeued},
	{"not-done", client.ErrNotDone}, {"credentials", client.ErrCredentials},
	{"cancelled", context.Canceled}, {"timeout", context.DeadlineExceeded},
}

func plainError(err error) Message {
	m := Message{"reason": "failed", "message": err.Error()}
	if e, ok := errors.AsType[*client.RefusedError](err); ok {
		m["reason"], m["status"], m["warning"] = "refused", e.Status, e.Warning
	}
	if e, ok := errors.AsType[*client.FloorError](err); ok {
		m["cause"] = e.Cause
	}
	if e, ok := errors.AsType[*client.AffiliationError](err); ok {
		m["reason"], m["groups"] = "refused", e.Groups
	}
	if e, ok := errors.AsType[*client.AliasError](err); ok {
		m["reason"], m["aliases"], m["take_over_possible"] = "refused", e.Aliases, e.TakeOverPossible
	}
	for _, r := range reasons {
		if errors.Is(err, r.err) {
			m["reason"] = r.name
			break
		}
	}
	return m
}
