package client

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/account"
)

// loginPatience is how long a radio that could start off the network waits for its server.
const loginPatience = 5 * time.Second

// openAccount logs in, or else takes what has been stored and says so.
func (r *Radio) openAccount(ctx context.Context, server string, c Credentials) (offNetwork bool, err error) {
	slot, err := r.config.claimState(cmp.Or(c.user, "token"))
	if err != nil {
		return false, err
	}
	r.onClose(slot.Release)
	clientID, err := account.ClientID(slot.Dir)
	if err != nil {
		return false, err
	}
	given, err := r.config.given(server)
	if err != nil {
		return false, err
	}
	config := account.Config{
		Given:  given,
		Server: server, User: c.user, Password: c.password, Token: c.token, ClientID: clientID, TLS: r.config.tls,
		StateDir: slot.Dir, StoreKey: r.config.storeKey, OpenBrowser: c.browser, Transport: r.config.kmsTransport,
	}
	if config.Network = r.network; r.config.startOff {
		return true, r.restore(config)
	}
	if r.config.automatic && account.Stored(config) {
		brief, cancel := context.WithTimeout(ctx, loginPatience)
		defer cancel()
		err := r.logIn(brief, config)
		if ctx.Err() != nil || r.account != nil || brief.Err() == nil && !errors.Is(err, ErrUnreachable) {
			return false, err
		}
		return true, r.restore(config)
	}
	return false, r.logIn(ctx, config)
}

func (r *Radio) logIn(ctx context.Context, config account.Config) (err error) {
	r.account, err = account.Login(ctx, config)
	if errors.Is(err, account.ErrURL) {
		return invalid("%v", err)
	}
	if err != nil {
		return err
	}
	r.onClose(r.account.Close)
	return r.loadGroups(ctx)
}

func (r *Radio) restore(config account.Config) (err error) {
	if r.config.keyFile != "" {
		r.account, err = account.Import(config, r.config.keyFile, r.config.passphrase)
	} else {
		r.account, err = account.Restore(config)
	}
	if err != nil {
		return err
	}
	r.onClose(r.account.Close)
	r.account.SetOffline(true)
	r.groups.documents = r.account.Groups()
	return r.checkKeys()
}
