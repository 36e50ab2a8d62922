package commands

import (
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/testkit/postgres"
)

var killRounds = flag.Int("kill-rounds", 3, "how often TestKilledWhileWriting kills the server on each engine")

func TestKilledWhileWriting(t *testing.T) {
	t.Parallel()
	t.Run("sqlite", func(t *testing.T) { killWhileWriting(t, "") })
	t.Run("postgres", func(t *testing.T) { killWhileWriting(t, storeAt(postgres.New(t).NewURL(t))) })
}

// crashes is a system that is killed again and again, and what it has acknowledged.
type crashes struct {
	*system
	token string

	mu    sync.Mutex
	added map[string][]string // IDs, by collection
	cut   int                 // requests without an answer
}

func killWhileWriting(t *testing.T, store string) {
	t.Parallel()
	config := freePorts + people + store
	c := &crashes{system: serve(newMachine(t), config), added: map[string][]string{}}
	c.token = strings.TrimSpace(c.wilco("token", "dispatch").exits(0).stdout.String())
	certificate := c.wilco("kms", "certificate").exits(0).stdout.String()
	random := rand.New(rand.NewPCG(1, 2))
	for round := range *killRounds {
		var radio *process
		if round%10 == 0 {
			radio = c.listen("bob")
		}
		c.writeUntilKilled(round, 1+random.IntN(12), time.Duration(random.IntN(3000))*time.Microsecond)
		if radio != nil {
			radio.signal(os.Kill).exits(-1) // so that it cannot register again
		}
		c.system = serve(c.machine, config)
		c.checkEntries()
		if radio != nil {
			units := c.list("units")
			if !slices.ContainsFunc(units, func(u item) bool { return strings.HasPrefix(u.User, "sip:bob@") && len(u.Groups) == 2 }) {
				t.Errorf("bob's binding or affiliations are lost: %+v", units)
			}
		}
		if t.Failed() {
			t.Fatalf("in round %d", round+1)
		}
	}
	if c.wilco("kms", "certificate").exits(0).stdout.String() != certificate {
		t.Error("the KMS has another key")
	}
	t.Logf("%d rounds: %d users, %d groups and %d aliases acknowledged and kept, %d requests cut off",
		*killRounds, len(c.added["users"]), len(c.added["groups"]), len(c.added["aliases"]), c.cut)
}

// writeUntilKilled adds entries on three connections, and kills the server a
// moment after some of them have been acknowledged.
func (c *crashes) writeUntilKilled(round, some int, moment time.Duration) {
	const most = 1000 // for each connection
	collections := []string{"users", "groups", "aliases"}
	acknowledged := make(chan struct{}, most*len(collections))
	var writers sync.WaitGroup
	for _, collection := range collections {
		writers.Go(func() {
			for n := range most {
				id := fmt.Sprintf("%s-%d-%d", collection, round, n)
				status, body, err := c.request(http.MethodPost, collection, `{"id": "`+id+`"}`)
				c.mu.Lock()
				switch {
				case status == http.StatusCreated:
					c.added[collection] = append(c.added[collection], id)
					acknowledged <- struct{}{}
				case err != nil:
					c.cut++
				default:
					c.t.Errorf("adding %s: %d %s", id, status, body)
				}
				c.mu.Unlock()
				if status != http.StatusCreated {
					return
				}
			}
		})
	}
	go func() {
		writers.Wait()
		close(acknowledged)
	}()
	for range some {
		if _, ok := <-acknowledged; !ok {
			c.t.Fatal("the writes have ended before the kill")
		}
	}
	time.Sleep(moment) // not a wait: it moves the kill about within a commit
	c.server.signal(os.Kill).exits(-1)
	writers.Wait()
}

// checkEntries finds all that was acknowledged, and an audit record for exactly
// the entries that there are: the two are one commit.
func (c *crashes) checkEntries() {
	bare := func(id string) string {
		name, _, _ := strings.Cut(strings.TrimPrefix(id, "sip:"), "@")
		return name
	}
	audited := map[string]bool{}
	for _, record := range c.list("audit") {
		audited[bare(record.Whom)] = true
	}
	for collection, ids := range c.added {
		found := map[string]bool{}
		for _, entry := range c.list(collection) {
			id := bare(entry.ID)
			if found[id] = true; strings.HasPrefix(id, collection+"-") && !audited[id] {
				c.t.Errorf("%s has no audit record", id)
			}
		}
		for _, id := range ids {
			if !found[id] {
				c.t.Errorf("%s is lost", id)
			}
		}
		for id := range audited {
			if strings.HasPrefix(id, collection+"-") && !found[id] {
				c.t.Errorf("%s has an audit record and does not exist", id)
			}
		}
	}
}

type item struct {
	ID, User, Whom string
	Groups         []string
}

func (c *crashes) list(collection string) []item {
	const limit = 10_000
	var page struct{ Items []item }
	status, body, err := c.request(http.MethodGet, fmt.Sprint(collection, "?limit=", limit), "")
	if err == nil {
		err = json.Unmarshal(body, &page)
	}
	if err != nil || status != http.StatusOK || len(page.Items) == limit {
		c.t.Fatalf("listing %s: %d %.200s, %v", collection, status, body, err)
	}
	return page.Items
}

func (c *crashes) request(method, path, body string) (status int, answer []byte, err error) {
	req, err := http.NewRequestWithContext(c.t.Context(), method, c.url+"/api/"+path, strings.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	req.Header.Set("Authorization", "Bearer "+c.token)
	req.Header.Set("Content-Type", "application/json")
	resp, err := (&http.Client{Timeout: patience}).Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	answer, err = io.ReadAll(resp.Body)
	return resp.StatusCode, answer, err
}
