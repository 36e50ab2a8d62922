package protect

import (
	"github.com/wilco-mcptt/wilco/internal/media/srtcp"
	"github.com/wilco-mcptt/wilco/mikey"
)

// NewMulticast returns a channel under a MuSiK (TS 33.180 §9.4.3) or an MSCCK (§H.4).
// Only one may ever send under a key. Table E.1.3-1 gives the MSCCK no crypto session,
// so it takes that of the MuSiK.
func NewMulticast(key mikey.Key) *srtcp.Channel {
	master, salt := key.SRTP(mikey.CSMuSiK, key.ID)
	k, _ := srtcp.NewKey(master, salt, key.MKI(key.ID), 0) // the sizes are fixed
	return srtcp.NewChannel(k)
}
