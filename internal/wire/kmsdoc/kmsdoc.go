// Package kmsdoc holds the XML that a key management server and its clients
// exchange (TS 33.180 annex D), without the transport keys of §D.2.2.
package kmsdoc

import (
	"errors"
	"time"
)

// MediaType is the type of requests and responses, for which annex D names none.
const MediaType = "application/xml"

// The resources of a KMS (TS 33.180 §D.2.1, §D.2.3, §D.2.4).
const (
	RootPath    = "/keymanagement/identity/v1"
	InitPath    = RootPath + "/init"
	KeyProvPath = RootPath + "/keyprov"
)

var (
	// ErrInvalid reports a value that is missing or cannot be read.
	ErrInvalid = errors.New("invalid KMS document")
	// ErrWrapped reports a key that is encrypted under a transport key.
	ErrWrapped = errors.New("the KMS wraps its keys under a transport key, which is not supported")
)

// Request is the optional body of a request (TS 33.180 §D.2.2).
type Request struct {
	UserURI  string
	KMSURI   string
	Time     time.Time
	ClientID string
	URL      string // where the request is posted
}

// Response is the KMS's answer (TS 33.180 §D.3.1). It has a Certificate, a
// Failure, or else the key sets of a KeyProvision request.
type Response struct {
	UserURI string
	KMSURI  string
	Time    time.Time
	URL     string // where the request was posted

	Certificate *Certificate
	KeySets     []KeySet
	Failure     *Failure
}

// Certificate holds a KMS's public keys (TS 33.180 §D.3.2.2). Its user ID
// format is 2 and its parameter set 1; no others are read.
type Certificate struct {
	KMSURI     string
	KeyPeriod  uint64 // seconds, above zero
	KeyOffset  uint64 // seconds
	PubEncKey  []byte // SAKKE's Z
	PubAuthKey []byte // ECCSI's KPAK
	Revoked    bool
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

// Failure is the KMS's reason for refusing a request.
type Failure struct {
	Code    int
	Message string
}
