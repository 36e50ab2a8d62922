// Recorder takes one call, private or of the groups named, and writes what it hears
// to standard output: 16-bit mono PCM at 16 kHz.
//
//	WILCO_PASSWORD=bob-secret go run ./examples/recorder http://127.0.0.1:8080 bob fire | sox -t s16 -r 16k -c 1 - heard.wav
package main

import (
	"context"
	"io"
	"log"
	"os"

	"github.com/wilco-mcptt/wilco/client"
)

func main() {
	if len(os.Args) < 3 {
		log.Fatal("usage: recorder URL USER [GROUP...] > SPEECH.raw")
	}
	if err := record(context.Background(), os.Args[1], os.Args[2], os.Args[3:]); err != nil {
		log.Fatal(err)
	}
}

func record(ctx context.Context, server, user string, groups []string) error {
	radio, err := client.Dial(ctx, server, client.Password(user, os.Getenv("WILCO_PASSWORD")))
	if err != nil {
		return err
	}
	defer radio.Close()

	for _, group := range groups {
		if err := radio.Affiliate(ctx, group); err != nil {
			return err
		}
	}
	log.Print("ready")

	call, err := radio.Accept(ctx)
	if err != nil {
		return err
	}
	if err := call.Answer(ctx); err != nil { // in case it rings
		return err
	}
	log.Print("a call from ", call.Info().Caller)
	_, err = io.Copy(os.Stdout, call) // until the call ends
	return err
}
