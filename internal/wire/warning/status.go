package warning

// Bare statuses. As the target of errors.Is, each matches every refusal with
// its status. [Refusal.Because] adds a cause for the log.
var (
	MultipleChoices          = New(300, nil)
	BadRequest               = New(400, nil)
	Forbidden                = New(403, nil)
	NotFound                 = New(404, nil)
	MethodNotAllowed         = New(405, nil)
	NotAcceptable            = New(406, nil)
	RequestTimeout           = New(408, nil)
	ConditionalRequestFailed = New(412, nil)
	TooLarge                 = New(413, nil)
	UnsupportedMediaType     = New(415, nil)
	IntervalTooBrief         = New(423, nil)
	TemporarilyUnavailable   = New(480, nil)
	DoesNotExist             = New(481, nil)
	BusyHere                 = New(486, nil)
	RequestTerminated        = New(487, nil)
	NotAcceptableHere        = New(488, nil)
	BadEvent                 = New(489, nil)
	RequestPending           = New(491, nil)
	ServerInternalError      = New(500, nil)
	NotImplemented           = New(501, nil)
	ServiceUnavailable       = New(503, nil)
	ServerTimeout            = New(504, nil)
)

// Phrase returns the reason phrase of a SIP status (RFC 3261 §21 and its
// extensions), or the name of its class if the status is not known.
func Phrase(status int) string {
	if phrase, ok := phrases[status]; ok {
		return phrase
	}
	if class, ok := classes[status/100]; ok {
		return class
	}
	return "Unknown Status"
}

var classes = map[int]string{
	1: "Provisional", 2: "Successful", 3: "Redirection",
	4: "Request Failure", 5: "Server Failure", 6: "Global Failure",
}

var phrases = map[int]string{
	100: "Trying",
	180: "Ringing",
	181: "Call Is Being Forwarded",
	182: "Queued",
	183: "Session Progress",
	199: "Early Dialog Terminated",
	200: "OK",
	202: "Accepted",
	204: "No Notification",
	300: "Multiple Choices",
	301: "Moved Permanently",
	302: "Moved Temporarily",
	305: "Use Proxy",
	380: "Alternative Service",
	400: "Bad Request",
	401: "Unauthorized",
	402: "Payment Required",
	403: "Forbidden",
	404: "Not Found",
	405: "Method Not Allowed",
	406: "Not Acceptable",
	407: "Proxy Authentication Required",
	408: "Request Timeout",
	410: "Gone",
	412: "Conditional Request Failed",
	413: "Request Entity Too Large",
	414: "Request-URI Too Long",
	415: "Unsupported Media Type",
	416: "Unsupported URI Scheme",
	417: "Unknown Resource-Priority",
	420: "Bad Extension",
	421: "Extension Required",
	422: "Session Interval Too Small",
	423: "Interval Too Brief",
	430: "Flow Failed",
	439: "First Hop Lacks Outbound Support",
	469: "Bad Info Package",
	480: "Temporarily Unavailable",
	481: "Call/Transaction Does Not Exist",
	482: "Loop Detected",
	483: "Too Many Hops",
	484: "Address Incomplete",
	485: "Ambiguous",
	486: "Busy Here",
	487: "Request Terminated",
	488: "Not Acceptable Here",
	489: "Bad Event",
	491: "Request Pending",
	493: "Undecipherable",
	500: "Server Internal Error",
	501: "Not Implemented",
	502: "Bad Gateway",
	503: "Service Unavailable",
	504: "Server Time-out",
	505: "Version Not Supported",
	513: "Message Too Large",
	580: "Precondition Failure",
	600: "Busy Everywhere",
	603: "Decline",
	604: "Does Not Exist Anywhere",
	606: "Not Acceptable",
}
