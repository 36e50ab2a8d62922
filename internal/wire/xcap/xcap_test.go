package xcap

import (
	"cmp"
	"errors"
	"testing"
)

const document = `<a xmlns="urn:a" xmlns:b="urn:b"><e n="1/2"/><b:e b:n="x &amp; y"/><e n="2"><f xmlns="urn:c">t</f></e></a>`

func selected(text string) (string, error) {
	u, err := Parse(text)
	if err != nil {
		return "", err
	}
	part, err := u.Select([]byte(document))
	if err != nil {
		return "", err
	}
	return string(part.Body), nil
}

func TestSelectors(t *testing.T) {
	for selector, want := range map[string]any{
		`a/e%5B1%5D`:            `<e n="1/2"/>`,
		`a/e%5B@n=%221/2%22%5D`: `<e n="1/2"/>`,
		`*/*[2]`:                `<b:e b:n="x &amp; y"/>`,
		`a/e[2][@n='2']/@n`:     `"2"`,
		`a/p:e[@p:n="x &amp; y"]/@p:n?xmlns(p=urn:b)`: `"x &amp; y"`,
		`a/e[2]/c:f?xmlns(p=urn:b)xmlns(c=urn:c)`:     `<f xmlns="urn:c">t</f>`,
		`a/e[2]/*/namespace::*`:                       `<f xmlns="urn:c" xmlns:b="urn:b"/>`,
		`a/e`:                                         ErrNoMatch,
		`a/e[0]`:                                      ErrNoMatch,
		`a/e[1][@n="2"]`:                              ErrNoMatch,
		`a/e[2]/f`:                                    ErrNoMatch,
		`a/@xmlns`:                                    ErrNoMatch,
		`a/b:e`:                                       ErrMalformed,
		`a//e`:                                        ErrMalformed,
		`@n`:                                          ErrMalformed,
		`a/e[last()]`:                                 ErrMalformed,
	} {
		got, err := selected("auid/global/index/~~/" + selector)
		if refusal, _ := want.(error); !errors.Is(err, refusal) || refusal == nil && got != want {
			t.Errorf("%s: got %s, %v, want %v", selector, got, err, want)
		}
	}
}

func FuzzSelect(f *testing.F) {
	f.Add(`x/%7E%7E/a/p:e[1][@p:n="x"]/namespace::*?xmlns(p=urn:b)`)
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := selected(text); got == "" && !cmp.Or(errors.Is(err, ErrMalformed), errors.Is(err, ErrNoMatch)) {
			t.Errorf("got %v", err)
		}
	})
}
