package server

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/wilco-mcptt/wilco/internal/tally"
)

// Status is what a server is doing at one moment.
type Status struct {
	Calls      int
	MediaPorts int // speech and floor ports that are open
}

// Status returns what the server is doing. It is zero once the server is closed.
func (s *Server) Status() Status {
	r := s.roles.Load()
	if r == nil {
		return Status{}
	}
	return Status{Calls: r.controlling.Calls(), MediaPorts: r.relay.PortsInUse()}
}

var (
	callsMetric  = prometheus.NewDesc("wilco_calls", "Calls in progress.", nil, nil)
	portsMetric  = prometheus.NewDesc("wilco_media_ports", "Open speech and floor ports.", nil, nil)
	unitsMetric  = prometheus.NewDesc("wilco_units", "Radios on the air.", nil, nil)
	delayMetrics = map[tally.KPI]*prometheus.Desc{
		tally.Access: prometheus.NewDesc("wilco_access_seconds",
			"The server's part of KPI 1 (TS 22.179): from a Floor Request to its Floor Granted, unless it was queued.", nil, nil),
		tally.EndToEndAccess: prometheus.NewDesc("wilco_end_to_end_access_seconds",
			"KPI 2 at the server: from a call's invitation to its answer or its ringing, with the way to those called and back.", nil, nil),
		tally.MouthToEar: prometheus.NewDesc("wilco_relay_seconds",
			"The server's part of KPI 3, mouth to ear: from reading a packet of speech to sending its last copy. One in 200 ms is timed.", nil, nil),
		tally.LateEntry: prometheus.NewDesc("wilco_late_entry_seconds",
			"The server's part of KPI 4: from a request to join a call in progress to its answer.", nil, nil),
	}
	outcomeMetrics = map[tally.Outcome]*prometheus.Desc{
		tally.Refused: prometheus.NewDesc("wilco_refused_total", "Requests answered with a failure.", []string{"layer", "reason"}, nil),
		tally.Dropped: prometheus.NewDesc("wilco_dropped_total", "Input discarded without an answer.", []string{"layer", "reason"}, nil),
	}
)

// collector reads a server's figures when they are asked for.
type collector struct{ *Server }

func (s *Server) metrics() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{s}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

func (collector) Describe(out chan<- *prometheus.Desc) {
	out <- callsMetric
	out <- portsMetric
	out <- unitsMetric
	for _, desc := range delayMetrics {
		out <- desc
	}
	for _, desc := range outcomeMetrics {
		out <- desc
	}
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	status := c.Status()
	out <- prometheus.MustNewConstMetric(callsMetric, prometheus.GaugeValue, float64(status.Calls))
	out <- prometheus.MustNewConstMetric(portsMetric, prometheus.GaugeValue, float64(status.MediaPorts))
	out <- prometheus.MustNewConstMetric(unitsMetric, prometheus.GaugeValue, float64(len(c.directory.AllBindings())))
	for kpi, desc := range delayMetrics {
		within, count, sum := c.tally.Delays(kpi).Read()
		buckets := make(map[float64]uint64, len(within))
		for i, bound := range tally.Bounds {
			buckets[bound.Seconds()] = within[i]
		}
		out <- prometheus.MustNewConstHistogram(desc, count, sum.Seconds(), buckets)
	}
	for key, count := range c.tally.All() {
		out <- prometheus.MustNewConstMetric(outcomeMetrics[key.Outcome], prometheus.CounterValue, float64(count), key.Layer, key.Reason)
	}
}
