// Talker calls a user or a group, and says what is on standard input: 16-bit mono
// PCM at 16 kHz.
//
//	sox hello.wav -t s16 -r 16k -c 1 - | WILCO_PASSWORD=alice-secret go run ./examples/talker http://127.0.0.1:8080 alice bob
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/wilco-mcptt/wilco/client"
)

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: talker URL USER TARGET < SPEECH.raw")
	}
	if err := say(context.Background(), os.Args[1], os.Args[2], os.Args[3]); err != nil {
		log.Fatal(err)
	}
}

func say(ctx context.Context, server, user, target string) error {
	radio, err := client.Dial(ctx, server, client.Password(user, os.Getenv("WILCO_PASSWORD")))
	if err != nil {
		return err
	}
	defer radio.Close() // hangs up, and logs off

	call, err := radio.Call(ctx, target, client.TalkFirst())
	if err != nil {
		return err
	}
	fmt.Println("encrypted:", call.Info().Encrypted)

	talk, err := call.Talk(ctx) // returns once the floor is granted
	if err != nil {
		return err
	}
	if _, err := io.Copy(talk, os.Stdin); err != nil {
		return err
	}
	return talk.Close() // sends the last frame, then releases the floor
}
