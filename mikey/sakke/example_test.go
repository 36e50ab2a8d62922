package sakke_test

import (
	"fmt"
	"log"

	"github.com/wilco-mcptt/wilco/mikey/sakke"
)

func Example() {
	kms := sakke.GenerateMasterKey()

	// The sender needs only the KMS's public key and the receiver's name.
	sent, data, err := kms.PublicKey().EncapsulateNew([]byte("bob"))
	if err != nil {
		log.Fatal(err)
	}

	bob, err := kms.Issue([]byte("bob"))
	if err != nil {
		log.Fatal(err)
	}
	received, err := bob.Decapsulate(data)
	fmt.Println(received == sent, err)
	// Output: true <nil>
}
