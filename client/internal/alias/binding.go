package alias

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// ErrNotActive is wrapped by the error for binding an alias that the user does not hold.
var ErrNotActive = errors.New("the functional alias is not active")

// Bind makes an active alias the user's name in groups, in all of them or none
// (TS 24.379 §9A.4.2.1.2). That lasts as long as the activation.
func (c *Client) Bind(ctx context.Context, alias string, groups ...string) error {
	return c.binding(ctx, true, alias, groups)
}

// Unbind undoes Bind (TS 24.379 §9A.4.2.1.3).
func (c *Client) Unbind(ctx context.Context, alias string, groups ...string) error {
	return c.binding(ctx, false, alias, groups)
}

func (c *Client) binding(ctx context.Context, bind bool, alias string, groups []string) error {
	if !c.rules.Load().mayBind {
		return warning.AliasBindingNotAuthorised
	}
	uris, err := canonical(append([]string{alias}, groups...)...)
	if err != nil {
		return err
	}
	alias, list := uris[0], xmldoc.ResourceLists{URIs: uris[1:]}
	if bind {
		now, err := c.own.Present(ctx)
		if err != nil {
			return err
		}
		if !slices.Contains(aliasesIn(now, xmldoc.Activated), alias) {
			return fmt.Errorf("binding %s: %w", alias, ErrNotActive)
		}
	}
	var info xmldoc.Info
	info.SetAliasBinding(alias, bind)
	req := c.agent.Request(sip.MESSAGE, info, multipart.Part{Type: multipart.ResourceLists, Body: list.Marshal()})
	for _, tag := range strings.Split(strings.TrimPrefix(string(leg.FeatureTags), ";"), ";") {
		req.Header.Add("Accept-Contact", "*;"+tag+";require;explicit")
	}
	_, err = c.agent.Do(ctx, req)
	return err
}
