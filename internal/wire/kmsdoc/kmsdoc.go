// Package kmsdoc holds the XML that a key management server and its clients
// exchange (TS 33.180 annex D), with or without the protection of transport keys.
package kmsdoc

import (
	"errors"
	"time"

	"github.com/wilco-mcptt/wilco/mikey"
)

// MediaType is the type of requests and responses, for which annex D names none.
const MediaType = "application/xml"

// The resources of a KMS (TS 33.180 §D.2).
const (
	RootPath      = "/keymanagement/identity/v1"
	InitPath      = RootPath + "/init"
	KeyProvPath   = RootPath + "/keyprov"
	CertCachePath = RootPath + "/certcache"
	CertPath      = RootPath + "/cert"
	LookupPath    = RootPath + "/lookup"
	RedirectPath  = RootPath + "/redirect"
)

var (
	// ErrInvalid reports a value that is missing or cannot be read.
	ErrInvalid = errors.New("invalid KMS document")
	// ErrWrapped reports a key that is encrypted under a transport key.
	ErrWrapped = errors.New("the KMS wraps the keys under a transport key that this device lacks")
	// ErrSignature reports a document that is not signed with the right key.
	ErrSignature = errors.New("the KMS document's signature is missing or wrong")
)

// Request is the optional body of a request (TS 33.180 §D.2.2).
type Request struct {
	UserURI  string
	KMSURI   string
	Time     time.Time
	ClientID string
	URL      string // where the request is posted
	// Redirect is the KMS Redirect Response that the client has had, if any.
	Redirect *Redirect

	// These two are only read. A signature is checked by [Transport.Verify].
	TransportKeyID string
	Signed         bool
}

// Redirect says that a message was refused for its KMSs (TS 33.180 §D.4).
type Redirect struct {
	Creator                 string
	Initiator, InitiatorKMS string
	Receiver, ReceiverKMS   string
}

// Response is the KMS's answer (TS 33.180 §D.3.1). It has a Certificate, a
// Cache, a Lookup, a Failure, or else the key sets of a KeyProvision request.
type Response struct {
	UserURI string
	KMSURI  string
	Time    time.Time
	URL     string // where the request was posted

	Certificate *Certificate
	Cache       *Cache
	Lookup      []string // the KMS URIs that may be used for a user
	KeySets     []KeySet
	Failure     *Failure
	// NewKeys, which is only read, is what later exchanges are to be protected under.
	NewKeys *Transport
}

// Cache is a set of other KMSs' certificates (TS 33.180 §D.2.5).
type Cache struct {
	Number       uint64 // tells one content from another; 0 if there is none
	Certificates Certificates
}

// KeySet holds a user's private keys for one key period (TS 33.180 §D.3.3.2).
type KeySet struct {
	KMSURI  string
	UserURI string
	UID     []byte
	Period  uint64
	Revoked bool

	RSK, SSK, PVT []byte
}

// Keys returns the set as MIKEY-SAKKE takes it.
func (s *KeySet) Keys() mikey.KeySet {
	return mikey.KeySet{URI: s.UserURI, Period: s.Period, RSK: s.RSK, SSK: s.SSK, PVT: s.PVT}
}

// Failure is the KMS's reason for refusing a request.
type Failure struct {
	Code    int
	Message string
}
