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
	return Status{Calls: len(r.controlling.Calls()), MediaPorts: r.relay.PortsInUse()}
}

var (
	callsMetric    = prometheus.NewDesc("wilco_calls", "Calls in progress.", nil, nil)
	portsMetric    = prometheus.NewDesc("wilco_media_ports", "Open speech and floor ports.", nil, nil)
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
	for _, desc := range outcomeMetrics {
		out <- desc
	}
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	status := c.Status()
	out <- prometheus.MustNewConstMetric(callsMetric, prometheus.GaugeValue, float64(status.Calls))
	out <- prometheus.MustNewConstMetric(portsMetric, prometheus.GaugeValue, float64(status.MediaPorts))
	for key, count := range c.tally.All() {
		out <- prometheus.MustNewConstMetric(outcomeMetrics[key.Outcome], prometheus.CounterValue, float64(count), key.Layer, key.Reason)
	}
}
