package s3

import (
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	lockModeHeader  = "X-Amz-Object-Lock-Mode"
	lockUntilHeader = "X-Amz-Object-Lock-Retain-Until-Date"
	legalHoldHeader = "X-Amz-Object-Lock-Legal-Hold"

	holdOn, holdOff   = "ON", "OFF"
	maxRetentionYears = 100
)

func modeName(mode safe.LockMode) string {
	switch mode {
	case safe.Governance:
		return "GOVERNANCE"
	case safe.Compliance:
		return "COMPLIANCE"
	}
	return ""
}

// parseMode and its like answer bad input with malformed, which differs between headers and XML.
func parseMode(name string, malformed s3err.Code) (safe.LockMode, error) {
	for _, mode := range []safe.LockMode{safe.Governance, safe.Compliance} {
		if name == modeName(mode) {
			return mode, nil
		}
	}
	return "", malformed.With("The lock mode must be GOVERNANCE or COMPLIANCE.")
}

func (r *request) parseRetention(modeText, untilText string, malformed s3err.Code) (safe.Retention, error) {
	if modeText == "" && untilText == "" {
		return safe.Retention{}, nil
	}
	mode, err := parseMode(modeText, malformed)
	if err != nil {
		return safe.Retention{}, err
	}
	until, err := time.Parse(time.RFC3339, untilText)
	if err != nil {
		return safe.Retention{}, malformed.With("A lock mode needs a retain-until date such as 2030-01-01T00:00:00Z.")
	}
	if !until.After(r.now) {
		return safe.Retention{}, s3err.InvalidArgument.With("The retain-until date must be in the future.")
	}
	// Milliseconds are what a client reads back, and may send again without shortening anything.
	return safe.Retention{Mode: mode, Until: until.UTC().Truncate(time.Millisecond)}, nil
}

func checkLegalHold(status string, malformed s3err.Code) error {
	if status != holdOn && status != holdOff {
		return malformed.With("A legal hold is ON or OFF.")
	}
	return nil
}

func (b *bucket) needLock() error {
	if !b.settings.ObjectLock {
		return s3err.InvalidRequest.With("Bucket is missing Object Lock Configuration")
	}
	return nil
}

type lockConfiguration struct {
	ObjectLockEnabled string
	Default           *defaultRetention `xml:"Rule>DefaultRetention"`
}

type defaultRetention struct {
	Mode        string
	Days, Years *int
}

func (r *request) getBucketLock() error {
	if !r.bucket.settings.ObjectLock {
		return s3err.ObjectLockConfigurationNotFoundError
	}
	configuration := lockConfiguration{ObjectLockEnabled: "Enabled"}
	if retention := r.bucket.settings.DefaultRetention; retention.Days > 0 {
		configuration.Default = &defaultRetention{Mode: modeName(retention.Mode), Days: &retention.Days}
	} else if retention.Years > 0 {
		configuration.Default = &defaultRetention{Mode: modeName(retention.Mode), Years: &retention.Years}
	}
	return r.replyXML("ObjectLockConfiguration", configuration)
}

func (d *defaultRetention) parse() (retention safe.DefaultRetention, err error) {
	switch {
	case d == nil:
		return retention, nil
	case (d.Days == nil) == (d.Years == nil):
		return retention, s3err.MalformedXML.With("A default retention has either Days or Years.")
	case d.Days != nil:
		retention.Days = *d.Days
	default:
		retention.Years = *d.Years
	}
	if retention.Days+retention.Years < 1 || retention.Days > maxRetentionYears*365 || retention.Years > maxRetentionYears {
		return retention, s3err.InvalidRetentionPeriod
	}
	retention.Mode, err = parseMode(d.Mode, s3err.MalformedXML)
	return retention, err
}

func (r *request) putBucketLock() error {
	var configuration lockConfiguration
	if err := r.readExactXML(smallDocument, "ObjectLockConfiguration", &configuration); err != nil {
		return err
	}
	if configuration.ObjectLockEnabled != "Enabled" {
		return s3err.MalformedXML.With("ObjectLockEnabled must be Enabled.")
	}
	retention, err := configuration.Default.parse()
	if err != nil {
		return err
	}
	return r.bucket.safe.Configure(r.ctx, func(settings *safe.Settings) error {
		if settings.Versioning != safe.VersioningEnabled {
			return s3err.InvalidBucketState.With("Enable versioning before object lock.")
		}
		settings.ObjectLock, settings.DefaultRetention = true, retention
		return nil
	})
}

type retentionDocument struct{ Mode, RetainUntilDate string }

type legalHoldDocument struct{ Status string }

func (r *request) statLocked() (safe.Object, error) {
	if err := r.bucket.needLock(); err != nil {
		return safe.Object{}, err
	}
	return r.stat()
}

func (r *request) updateLock(options safe.UpdateOptions, change func(*safe.Object) error) error {
	if err := r.authorize(r.question(r.action)); err != nil {
		return err
	}
	if err := r.bucket.needLock(); err != nil {
		return err
	}
	return r.update(options, change)
}

func (r *request) getRetention() error {
	object, err := r.statLocked()
	if err != nil {
		return err
	}
	if object.Retention.Mode == "" {
		return s3err.NoSuchObjectLockConfiguration
	}
	return r.replyXML("Retention", retentionDocument{modeName(object.Retention.Mode), xmldoc.Time(object.Retention.Until)})
}

func (r *request) putRetention() error {
	var document retentionDocument
	if err := r.readExactXML(smallDocument, "Retention", &document); err != nil {
		return err
	}
	retention, err := r.parseRetention(document.Mode, document.RetainUntilDate, s3err.MalformedXML)
	if err != nil {
		return err
	}
	r.wanted.retention = retention
	bypass := r.bypassesGovernance(r.question(r.action))
	return r.updateLock(safe.UpdateOptions{BypassGovernance: bypass}, func(object *safe.Object) error {
		object.Retention = retention
		return nil
	})
}

func (r *request) getLegalHold() error {
	object, err := r.statLocked()
	if err != nil {
		return err
	}
	if object.LegalHold {
		return r.replyXML("LegalHold", legalHoldDocument{holdOn})
	}
	return r.replyXML("LegalHold", legalHoldDocument{holdOff})
}

func (r *request) putLegalHold() error {
	var document legalHoldDocument
	if err := r.readXML(smallDocument, "LegalHold", &document); err != nil {
		return err
	}
	if err := checkLegalHold(document.Status, s3err.MalformedXML); err != nil {
		return err
	}
	r.wanted.legalHold = document.Status
	return r.updateLock(safe.UpdateOptions{}, func(object *safe.Object) error {
		object.LegalHold = document.Status == holdOn
		return nil
	})
}
