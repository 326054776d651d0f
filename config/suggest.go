package config

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// suggest names the choice that is nearest to word, or all if none is near.
func suggest(word string, choices []string) string {
	if best, near := nearest(word, choices); near {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "the choices are " + strings.Join(choices, ", ")
}

func nearest(word string, choices []string) (best string, near bool) {
	word = strings.ToLower(fmt.Sprintf("%.64s", word))
	least := max(2, len(word)/3) + 1
	for _, choice := range choices {
		distance := levenshtein.ComputeDistance(word, strings.ToLower(choice))
		if len(word) >= 3 && strings.Contains(choice, word) {
			distance = min(distance, 2)
		}
		if distance < least {
			best, least = choice, distance
		}
	}
	return best, best != ""
}
