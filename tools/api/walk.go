package main

import (
	"fmt"
	"go/types"
	"strings"
)

// walk goes through the old API beside the new, into the internal types at which
// apidiff stops. A program cannot name those, but it can use their exported fields.
type walk struct {
	internal string // what the path of an internal package starts with
	// became has the new type of each internal type met so far, which also ends cycles.
	became map[string]string
	breaks []string
}

func newWalk(module string) *walk {
	return &walk{internal: module + "/internal/", became: map[string]string{}}
}

func (w *walk) report(path, format string, args ...any) {
	w.breaks = append(w.breaks, path+": "+fmt.Sprintf(format, args...))
}

// declarations starts from all that a public package exports. What is missing there is apidiff's to report.
func (w *walk) declarations(before, after *types.Package) {
	for _, name := range before.Scope().Names() {
		was, now := before.Scope().Lookup(name), after.Scope().Lookup(name)
		if !was.Exported() || now == nil {
			continue
		}
		path := before.Name() + "." + name
		declared, isType := was.(*types.TypeName)
		if !isType || declared.IsAlias() {
			w.compare(path, was.Type(), now.Type())
			continue
		}
		w.shape(path, was.Type(), now.Type())
		w.methods(path, was.Type(), now.Type())
	}
}

func (w *walk) methods(path string, was, now types.Type) {
	if !types.IsInterface(was) {
		was = types.NewPointer(was) // which has the methods of both kinds of receiver
	}
	for method := range types.NewMethodSet(was).Methods() {
		name := method.Obj().Name()
		found, _, _ := types.LookupFieldOrMethod(now, true, nil, name)
		if found != nil {
			w.compare(path+"."+name, method.Type(), found.Type())
		}
	}
}

// compare holds a type that programs can name to its name, and any other to its shape.
func (w *walk) compare(path string, was, now types.Type) {
	was, now = types.Unalias(was), types.Unalias(now)
	named, isNamed := was.(*types.Named)
	switch {
	case !isNamed:
		w.shape(path, was, now)
	case strings.HasPrefix(named.String(), w.internal):
		w.internalType(path, was, now)
	default:
		w.nameable(path, named, now)
	}
}

func (w *walk) internalType(path string, was, now types.Type) {
	earlier, met := w.became[was.String()]
	switch {
	case !met:
		w.became[was.String()] = now.String()
		w.shape(path, was, now)
	case earlier != now.String():
		w.report(path, "%s became %s here and %s elsewhere, so one cannot be assigned to the other", was, now, earlier)
	}
}

func (w *walk) nameable(path string, was *types.Named, now types.Type) {
	named, isNamed := now.(*types.Named)
	if !isNamed || was.Origin().String() != named.Origin().String() {
		w.report(path, "was %s, is %s", was, now)
		return
	}
	for i := range was.TypeArgs().Len() {
		w.compare(path, was.TypeArgs().At(i), named.TypeArgs().At(i))
	}
}

func (w *walk) shape(path string, was, now types.Type) {
	if outline(was) != outline(now) {
		w.report(path, "was %s, is %s", outline(was), outline(now))
		return
	}
	switch old := was.Underlying().(type) {
	case *types.Struct:
		if types.Comparable(was) && !types.Comparable(now) {
			w.report(path, "no longer comparable")
		}
		w.fields(path, was, now)
	case *types.Signature:
		signature := now.Underlying().(*types.Signature)
		for i := range old.Params().Len() {
			w.compare(fmt.Sprintf("%s(parameter %d)", path, i+1), old.Params().At(i).Type(), signature.Params().At(i).Type())
		}
		for i := range old.Results().Len() {
			w.compare(fmt.Sprintf("%s(result %d)", path, i+1), old.Results().At(i).Type(), signature.Results().At(i).Type())
		}
	case *types.Map:
		entries := now.Underlying().(*types.Map)
		w.compare(path+"[key]", old.Key(), entries.Key())
		w.compare(path+"[]", old.Elem(), entries.Elem())
	case *types.Pointer:
		w.compare(path, old.Elem(), now.Underlying().(*types.Pointer).Elem())
	case container:
		w.compare(path+"[]", old.Elem(), now.Underlying().(container).Elem())
	}
}

// container is a slice, an array or a channel.
type container interface {
	types.Type
	Elem() types.Type
}

// outline describes a type without its parts. Interfaces are all alike, since internal ones may change their methods.
func outline(t types.Type) string {
	switch t := t.Underlying().(type) {
	case *types.Basic:
		return types.Typ[t.Kind()].Name() // byte is uint8
	case *types.Array:
		return fmt.Sprintf("an array of %d", t.Len())
	case *types.Chan:
		return map[types.ChanDir]string{types.SendRecv: "a chan", types.SendOnly: "a chan<-", types.RecvOnly: "a <-chan"}[t.Dir()]
	case *types.Signature:
		return fmt.Sprintf("a func (%d in, %d out, variadic %t)", t.Params().Len(), t.Results().Len(), t.Variadic())
	case *types.Map:
		return "a map"
	case *types.Pointer:
		return "a pointer"
	case *types.Slice:
		return "a slice"
	case *types.Struct:
		return "a struct"
	default:
		return "an interface"
	}
}

// fields looks each one up as a selector does, so a field may move into or out of an embedded struct.
func (w *walk) fields(path string, was, now types.Type) {
	for _, name := range fieldNames(was, map[types.Type]bool{}) {
		old, kept := field(was, name), field(now, name)
		switch {
		case old == nil: // unexported, or hidden by another of its name
		case kept == nil:
			w.report(path+"."+name, "the field is gone")
		default:
			w.compare(path+"."+name, old.Type(), kept.Type())
		}
	}
}

func field(t types.Type, name string) *types.Var {
	found, _, _ := types.LookupFieldOrMethod(t, true, nil, name)
	variable, _ := found.(*types.Var)
	return variable
}

// fieldNames includes the promoted ones.
func fieldNames(t types.Type, met map[types.Type]bool) []string {
	if pointer, isPointer := t.Underlying().(*types.Pointer); isPointer {
		t = pointer.Elem()
	}
	structure, isStruct := t.Underlying().(*types.Struct)
	if !isStruct || met[structure] {
		return nil
	}
	met[structure] = true
	var names []string
	for f := range structure.Fields() {
		names = append(names, f.Name())
		if f.Embedded() {
			names = append(names, fieldNames(f.Type(), met)...)
		}
	}
	return names
}
