package multipart

import "slices"

// FindAny is Find for the first part that has one of several media types.
func (ps Parts) FindAny(mediaTypes ...string) ([]byte, bool) {
	for _, p := range ps {
		if slices.Contains(mediaTypes, p.Type) {
			return p.Body, true
		}
	}
	return nil, false
}
