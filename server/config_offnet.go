package server

import "net/netip"

// OffNetworkConfig is what radios are told for their work without a server.
type OffNetworkConfig struct {
	// Timers holds settings such as "TFP1=100ms" and "CFP1=5", for the timers and
	// counters of TS 24.483 §8.2.
	Timers []string `yaml:"timers"`
}

func (r *resolver) resolveOffNetwork(c OffNetworkConfig, path keyPath) {
	for i, setting := range c.Timers {
		if err := r.offNetwork.Set(setting); err != nil {
			r.fail(path.to("timers", i), "%v", err)
		}
	}
}

// multicast reads the address of a group's off-network calls, which may be empty.
func (r *resolver) multicast(path keyPath, text string) netip.Addr {
	addr, _ := netip.ParseAddr(text) // the zero Addr is no multicast
	if text != "" && (!addr.IsMulticast() || addr.Zone() != "" || addr.IsInterfaceLocalMulticast()) {
		r.fail(path, "%.60q is no multicast address; use one such as 239.192.0.1 or ff15::1", text)
	}
	return addr.Unmap()
}
