package cli

import (
	"context"
	"reflect"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// entryFlags has a flag for each key of an entry. Their values go to the server as
// text, which reads them as it does those of its file.
type entryFlags struct {
	cmd          *cobra.Command
	keys         map[string]string // by flag; "forward.to" for one inside another
	passwordFile string
	unset        []string
}

// singulars are taken for the flags of lists.
var singulars = map[string]string{"group": "groups", "member": "members", "user": "users"}

func (c collection) entryFlags(cmd *cobra.Command, changing bool) *entryFlags {
	f := &entryFlags{cmd: cmd, keys: map[string]string{}}
	cmd.Flags().SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		i := strings.LastIndexByte(name, '-') + 1
		if plural := singulars[name[i:]]; plural != "" && (i == 0 || name[:i] == "add-" || name[:i] == "remove-") {
			name = name[:i] + plural
		}
		return pflag.NormalizedName(strings.NewReplacer("_", "-", ".", "-").Replace(name))
	})
	for field := range c.keys.Fields() {
		key := field.Tag.Get("yaml")
		switch {
		case key == "id":
		case field.Type.Kind() == reflect.Struct:
			for inner := range field.Type.Fields() {
				f.add(key+"."+inner.Tag.Get("yaml"), inner.Type, "", changing)
			}
		default:
			f.add(key, field.Type, c.help[key], changing)
		}
		if key == "password" {
			cmd.Flags().StringVar(&f.passwordFile, "password-file", "", "read the password from `FILE`")
			f.add("groups", reflect.TypeFor[[]string](), c.help["groups"], changing)
		}
	}
	if changing {
		cmd.Flags().StringSliceVar(&f.unset, "unset", nil, "give `KEYS` their defaults")
	}
	return f
}

// add hides a flag that has no help.
func (f *entryFlags) add(key string, t reflect.Type, help string, changing bool) {
	flags := f.cmd.Flags()
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	switch t.Kind() {
	case reflect.Slice:
		flags.StringSlice(key, nil, help)
	case reflect.Bool:
		flags.Bool(key, false, help)
	default:
		flags.String(key, "", help)
	}
	flag := flags.Lookup(key)
	flag.Hidden, f.keys[flag.Name] = help == "", key
	if t.Kind() != reflect.Slice || !changing {
		return
	}
	adds, removes := "", ""
	if key == "allow" || key == "deny" {
		f.keys[flag.Name] = "add_" + key
	} else if help != "" {
		adds, removes = "add `NAMES` to those", "take `NAMES` from those"
	}
	f.add("add_"+key, t, adds, false)
	f.add("remove_"+key, t, removes, false)
}

// entry returns the keys that the command line has given.
func (f *entryFlags) entry(ctx context.Context) (entry map[string]any, err error) {
	entry = map[string]any{}
	for _, key := range f.unset {
		setKey(entry, strings.ReplaceAll(key, "-", "_"), nil)
	}
	f.cmd.Flags().Visit(func(flag *pflag.Flag) {
		list, isList := flag.Value.(pflag.SliceValue)
		switch key := f.keys[flag.Name]; {
		case key == "":
		case isList:
			setKey(entry, key, append([]string{}, list.GetSlice()...))
		case flag.Value.String() == "":
			setKey(entry, key, nil)
		default:
			setKey(entry, key, flag.Value.String())
		}
	})
	switch password, given := entry["password"]; {
	case given && password == nil:
		err = misuse("a password cannot be empty or unset; to keep a user out, use --disabled")
	case given && f.passwordFile != "":
		err = misuse("--password and --password-file exclude each other")
	case f.passwordFile != "":
		entry["password"], err = readSecret(ctx, "password-file", f.passwordFile)
	}
	return entry, err
}

func setKey(entry map[string]any, key string, value any) {
	outer, inner, nested := strings.Cut(key, ".")
	if !nested {
		entry[key] = value
		return
	}
	if _, ok := entry[outer].(map[string]any); !ok {
		entry[outer] = map[string]any{}
	}
	entry[outer].(map[string]any)[inner] = value
}
