package server

import (
	"cmp"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// coreSettings are those of a server behind a SIP core.
type coreSettings struct {
	addresses       []configdoc.SIPAddress
	prioritySharing bool
}

var defaultPorts = map[string]uint16{"udp": 5060, "tcp": 5060, "tls": 5061}

func (r *resolver) resolveCore(c SIPConfig, path keyPath) {
	r.core.prioritySharing = unlessFalse(c.PrioritySharing)
	for i, text := range c.Core {
		transport, hostPort, _ := strings.Cut(strings.ToLower(text), "://")
		if defaultPorts[transport] == 0 || !isHostPort(hostPort) {
			r.fail(path.to("core", i), "%.80q is not a SIP address; write it like udp://pcscf.example.org:5060", text)
		}
		uri, _ := sip.ParseURI("sip:" + hostPort) // checked above
		r.core.addresses = append(r.core.addresses, configdoc.SIPAddress{Transport: transport, Host: uri.Host, Port: cmp.Or(uri.Port, defaultPorts[transport])})
	}
	if len(c.Core) > 0 && len(c.Trusted) == 0 {
		r.fail(path.to("core"), "the core's requests would be challenged; add its IP address to sip.trusted")
	}
}
