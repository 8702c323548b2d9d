package expression

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"

	"github.com/expr-lang/expr"
)

// sortedBuiltins replace those of expr that list an object in a random order.
// A resumed run adopts the items of a for_each by their place in its list.
var sortedBuiltins = []expr.Option{
	listing("keys", func(key, _ any) any { return key }),
	listing("values", func(_, value any) any { return value }),
	listing("toPairs", func(key, value any) any { return []any{key, value} }),
}

// listing defines a function that lists an object's members in the order of their keys.
func listing(name string, item func(key, value any) any) expr.Option {
	return expr.Function(name, func(args ...any) (any, error) {
		object := reflect.ValueOf(args[0])
		if object.Kind() != reflect.Map {
			return nil, fmt.Errorf("%s wants an object, but got %s", name, Describe(args[0]))
		}
		keys := object.MapKeys()
		slices.SortFunc(keys, func(a, b reflect.Value) int {
			// The keys of groupBy may be of any type.
			return cmp.Or(cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)), cmp.Compare(Describe(a.Interface()), Describe(b.Interface())))
		})
		items := make([]any, len(keys))
		for i, key := range keys {
			items[i] = item(key.Interface(), object.MapIndex(key).Interface())
		}
		return items, nil
	}, new(func(any) []any))
}
