package cli

import "testing"

func TestNoCellCanBeTakenForAFormula(t *testing.T) {
	for cell, want := range map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@a": "'@a", " =1": "' =1", "＝1": "'＝1", `"=1`: `'"=1`, "\t=1": `\t=1`, "\r=1": `\r=1`,
		"a;=1": "a;'=1", "a; -b": "a;' -b", "a=1; b": "a=1; b", "": "", "0x8D": "0x8D",
	} {
		if got := asText(cell); got != want {
			t.Errorf("%q became %q, want %q", cell, got, want)
		}
	}
}
