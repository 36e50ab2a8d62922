package xmldoc

// InProfile returns the area as an element of a user profile, whose points are
// bare numbers under other names (TS 24.484 §8.3.2.3), and which takes one shape.
func (a Area) InProfile(name string) *Element {
	shapes := a.element().Children
	for _, shape := range shapes {
		for _, e := range shape.Children {
			if e.Name == "Corner" || e.Name == "Center" {
				e.Children = []*Element{
					Leaf("Longitude", e.Child("longitude", "threebytes").Value()),
					Leaf("Latitude", e.Child("latitude", "threebytes").Value()),
				}
			}
		}
	}
	return New(name, shapes...)
}
