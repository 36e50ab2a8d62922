package panel_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/ui/panel"
)

// inspect visits the syntax of a package, without its tests.
func inspect(t *testing.T, dir string, visit func(ast.Node)) {
	paths, _ := filepath.Glob(filepath.Join(testkit.Root(t), dir, "*.go"))
	for _, path := range slices.DeleteFunc(paths, func(p string) bool { return strings.HasSuffix(p, "_test.go") }) {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			visit(node)
		}
	}
}

func TestThePanelReachesAllOfTheSDK(t *testing.T) {
	used := map[string]bool{"Read": true, "ReadFrame": true} // a deck.Recorder reads for it
	inspect(t, "internal/ui/panel", func(n ast.Node) {
		if selector, ok := n.(*ast.SelectorExpr); ok {
			used[selector.Sel.Name] = true
		}
	})
	isAny := func(list *ast.FieldList, names ...string) bool {
		return list.NumFields() == 1 && slices.Contains(names, types.ExprString(list.List[0].Type))
	}
	var features int
	inspect(t, "client", func(n ast.Node) {
		f, ok := n.(*ast.FuncDecl)
		if ok && f.Name.IsExported() && (isAny(f.Recv, "*Radio", "*Call") || isAny(f.Type.Results, "CallOption", "TalkOption")) {
			if features++; !used[f.Name.Name] {
				t.Errorf("the SDK's %s needs an entry in commands.go, or a place in State", f.Name.Name)
			}
		}
	})
	if features < len(panel.Help()) {
		t.Errorf("only %d features were found", features)
	}
}

func TestTheManualHasEveryCommand(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join(testkit.Root(t), "docs", "radio.md"))
	if err != nil {
		t.Fatal(err)
	}
	for _, e := range panel.Help() {
		if row := "| `" + e.Usage + "` | " + e.Help + " |"; !strings.Contains(string(manual), row) {
			t.Errorf("docs/radio.md lacks\n%s", row)
		}
		// An argument that is neither in the vocabulary nor an option would be taken for a switch.
		for _, name := range slices.Concat(e.Needed, e.Optional) {
			if !panel.Knows(name) {
				t.Errorf("%s takes %q, which is no argument", e.Command, name)
			}
		}
	}
}
