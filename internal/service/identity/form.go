package identity

import (
	_ "embed"
	"html/template"
	"net/http"
	"net/url"
)

//go:embed form.html
var formSource string

var formPage = template.Must(template.New("form").Parse(formSource))

// showForm asks for the user's name and password. After a failure it says the
// same whatever was wrong.
func (s *Service) showForm(w http.ResponseWriter, r *http.Request, status int, problem string) {
	request := url.Values{}
	for _, name := range requestParameters {
		if r.Form.Has(name) {
			request.Set(name, r.Form.Get(name))
		}
	}
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Cache-Control", "no-store")
	h.Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'")
	h.Set("Referrer-Policy", "no-referrer")
	w.WriteHeader(status)
	_ = formPage.Execute(w, map[string]any{ // fails only if the client has gone
		"Domain":   s.cfg.Directory.Domain(),
		"Action":   s.cfg.BaseURL.For(r) + AuthPath + "?" + request.Encode(),
		"Username": r.PostForm.Get("username"),
		"Problem":  problem,
	})
}
