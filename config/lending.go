package config

import "errors"

const minLendingRate = 64_000

// Lending bounds what peers may do with the space that is lent. Zero means no
// limit for a rate, and the default for the allowance.
type Lending struct {
	Upload, Download int64 // bytes a second
	Allowance        int64 // what a bartering owner may use beyond what it gives
}

func (r *reader) lending(l *Lending) readFunc {
	return r.table(
		field{"upload", number(&l.Upload, ParseLendingRate)},
		field{"download", number(&l.Download, ParseLendingRate)},
		field{"allowance", number(&l.Allowance, ParseSize)},
	)
}

// ParseLendingRate reads bytes a second, as in "2MB" or "2MB/s", or 0 for no limit.
func ParseLendingRate(text string) (int64, error) {
	rate, err := parseBandwidth(text)
	if err == nil && rate != 0 && rate < minLendingRate {
		err = errors.New("must be at least 64KB a second, or 0 for no limit")
	}
	return rate, err
}
