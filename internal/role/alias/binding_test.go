package alias_test

import (
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

const acceptICSI = `Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`

func bindingInfo(indication, element, name string) string {
	return siptest.Info(`<anyExt><request-type>fa-group-binding-req</request-type><binding-ind>` + indication + `</binding-ind>` +
		`<` + element + `>` + uri(name) + `</` + element + `></anyExt>`)
}

func list(groups ...string) string {
	doc := `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>`
	for _, group := range groups {
		doc += `<entry uri="` + uri(group) + `"/>`
	}
	return siptest.Part("application/resource-lists+xml", doc+`</list></resource-lists>`)
}

func (c *radio) bind(want, name string, groups ...string) *sip.Response {
	c.rig.Helper()
	return c.Do(want, sip.MESSAGE, acceptICSI, bindingInfo("true", "binding-fa-uri", name), list(groups...))
}

func (c *radio) unbind(want, name string, groups ...string) {
	c.rig.Helper()
	c.Do(want, sip.MESSAGE, acceptICSI, bindingInfo("false", "unbinding-fa-uri", name), list(groups...))
}

func (r *rig) bound(fire, ems string) {
	r.Helper()
	r.Want("Alice's bindings", short(r.Bound(uri("alice"), uri("fire"))+"/"+r.Bound(uri("alice"), uri("ems"))), fire+"/"+ems)
}

func TestBinding(t *testing.T) {
	run(t, func(r *rig) {
		a := r.radio("alice", "a1")
		a.publish("200", "crew", "desk")
		r.Want("the asserted identity", a.bind("200", "crew", "fire").Header.Get("P-Asserted-Identity"), "<"+uri("participating")+">")
		a.bind("403 178", "desk", "ems", "fire")
		r.bound("crew", "")
		a.bind("200", "crew", "fire", "ems")
		a.unbind("200", "desk", "fire")
		r.bound("crew", "crew")
		a.unbind("200", "crew", "ems")
		a.bind("200", "desk", "ems")
		r.stop()
		r.start()
		r.bound("crew", "desk")
		r.Want("Bob's", r.Bound(uri("bob"), uri("fire")), "")
		r.radio("boss", "x1").publish("200", "desk", "!")
		r.bound("crew", "")
		a.publish("200")
		a.publish("200", "crew")
		r.bound("", "")
	})
}

func TestRefusedBindings(t *testing.T) {
	run(t, func(r *rig) {
		a, b, info := r.radio("alice", "a1"), r.radio("bob", "b1"), bindingInfo("true", "binding-fa-uri", "crew")
		a.publish("200", "crew")
		b.publish("200", "crew")
		b.bind("403 176", "crew", "fire")
		b.unbind("403 176", "crew", "fire")
		a.bind("403 177", "gate", "fire")
		a.bind("403 177", "crew", "fire", "closed")
		a.bind("403 177", "crew", "fire", "no such")
		a.bind("403 177", "crew")
		a.Do("403 177", sip.MESSAGE, acceptICSI, info)
		a.Do("403 177", sip.MESSAGE, acceptICSI, bindingInfo("", "binding-fa-uri", "crew"), list("fire"))
		a.Do("403 177", sip.MESSAGE, acceptICSI, bindingInfo("false", "binding-fa-uri", "crew"), list("fire"))
		a.Do("400", sip.MESSAGE, acceptICSI, info, strings.TrimSuffix(list("fire"), ">"))
		a.Do("403", sip.MESSAGE, info, list("fire"))
		r.bound("", "")
		r.LogOff(r.dir, uri("alice"), "a1")
		a.bind("404 141", "crew", "fire")
	})
}
