package api

import (
	"reflect"
)

// FillLists makes every nil slice empty, so that no list is sent as null.
func FillLists(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		FillLists(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			if v.Field(i).CanSet() {
				FillLists(v.Field(i))
			}
		}
	case reflect.Slice:
		if v.IsNil() {
			v.Set(reflect.MakeSlice(v.Type(), 0, 0))
		}
		for i := range v.Len() {
			FillLists(v.Index(i))
		}
	}
}
