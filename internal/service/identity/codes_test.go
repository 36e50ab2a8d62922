package identity

import (
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
)

func TestCodesAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c codes
		login := func(user string) pending {
			return pending{grant: grant{user: &directory.User{ID: user}, authTime: time.Now()}}
		}
		accepts := func(user string) bool {
			_, ok := c.issue(login(user))
			return ok
		}
		for range maxUserCodes {
			if !accepts("eager") {
				t.Fatal("refused within the limit")
			}
		}
		if accepts("eager") || !accepts("other") {
			t.Error("one user's limit does not hold, or holds for others")
		}
		for i := len(c.waiting); i < maxCodes; i++ {
			c.waiting[strconv.Itoa(i)] = login(strconv.Itoa(i))
		}
		if accepts("other") {
			t.Error("accepted beyond the limit")
		}
		time.Sleep(codeLifetime)
		if !accepts("eager") || len(c.waiting) != 1 {
			t.Errorf("%d codes are left after their time", len(c.waiting))
		}
	})
}
