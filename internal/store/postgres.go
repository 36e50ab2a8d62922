package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
)

const (
	connectTimeout = 5 * time.Second
	// postgresConnections are one for the claim, one for the writer, and some for readers.
	postgresConnections = 6
)

// sessionSettings make a commit durable whatever the database's default is, and
// have PostgreSQL free the locks of a machine that has vanished for 11 seconds.
const sessionSettings = `
	SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
	SET default_transaction_isolation = 'read committed';
	SET client_encoding = 'UTF8';
	SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 3;
	SET tcp_user_timeout = 11000`

// The advisory locks. Each schema has its own, since each can hold a system.
const (
	migrationLock = `1466526819, hashtext(current_schema())`
	claimLock     = `1466526820, hashtext(current_schema())`
)

// CheckURL says what is wrong with the URL of a PostgreSQL database, without
// repeating any of it.
func CheckURL(url string) error {
	_, err := parseURL(url)
	return err
}

func parseURL(url string) (*pgx.ConnConfig, error) {
	const form = "write it like postgres://USER:PASSWORD@HOST:5432/DATABASE?sslmode=verify-full, and percent-encode the password"
	if !strings.HasPrefix(url, "postgres://") && !strings.HasPrefix(url, "postgresql://") {
		return nil, errors.New("this is not a PostgreSQL URL; leave it out for SQLite, or " + form)
	}
	config, err := pgx.ParseConfig(url)
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, file
	}
	if err != nil { // its words may quote the password
		return nil, errors.New("the URL or one of its parameters is malformed; " + form)
	}
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, connectTimeout)
	config.RuntimeParams["application_name"] = cmp.Or(config.RuntimeParams["application_name"], "wilco")
	return config, nil
}

func connectPostgres(ctx context.Context, url string) (*Store, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	s := &Store{postgres: true, name: fmt.Sprintf("the database %q at %s", cmp.Or(config.Database, config.User), config.Host)}
	s.db = stdlib.OpenDB(*config,
		stdlib.OptionAfterConnect(func(ctx context.Context, conn *pgx.Conn) error {
			_, err := conn.Exec(ctx, sessionSettings)
			return err
		}),
		// A connection from before PostgreSQL's restart must not cost a write.
		stdlib.OptionShouldPing(func(context.Context, stdlib.ShouldPingParams) bool { return true }))
	s.db.SetMaxOpenConns(postgresConnections)
	s.db.SetMaxIdleConns(postgresConnections)

	var encoding string
	err = s.scan(ctx, `SHOW server_encoding`, nil, &encoding)
	if err == nil && encoding != "UTF8" {
		err = s.failure(fmt.Errorf("its encoding is %s; create it with ENCODING 'UTF8'", encoding))
	}
	if err != nil {
		s.Close()
		return nil, oneLine{err}
	}
	return s, nil
}

// oneLine joins the lines that pgx gives to each address that it has tried.
type oneLine struct{ error }

func (e oneLine) Error() string { return strings.Join(strings.Fields(e.error.Error()), " ") }
func (e oneLine) Unwrap() error { return e.error }
