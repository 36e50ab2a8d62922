package eccsi_test

import (
	"fmt"

	"github.com/wilco-mcptt/wilco/mikey/eccsi"
)

func Example() {
	kms := eccsi.GenerateMasterKey()
	message := []byte("all units, stand by")
	signature := kms.Issue([]byte("alice")).Sign(message)

	public := kms.PublicKey()
	fmt.Println(public.Verify([]byte("alice"), message, signature))
	fmt.Println(public.Verify([]byte("bob"), message, signature))
	// Output:
	// <nil>
	// eccsi: bad signature
}
