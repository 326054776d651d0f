package main

import (
	"encoding/xml"
	"strings"
	"testing"
)

func TestARunWithErrorsDoesNotCount(t *testing.T) {
	if total, err := readTally([]byte("\n"+`{"total": {"total_objects": 7}}`+"\n"), false); err != nil || total.Objects != 7 {
		t.Errorf("a good run: got %+v, %v", total, err)
	}
	for _, output := range []string{`{"total": {"total_objects": 7, "total_errors": 1}}`, `{"total": {}}`, "no report"} {
		if _, err := readTally([]byte(output), false); err == nil {
			t.Errorf("%s was counted", output)
		}
	}
}

func TestTheReportHasTheMedianRateAndTheHighestPeak(t *testing.T) {
	ours := summarize([]result{{rate: 90, peakMiB: 300}, {rate: 10, peakMiB: 100}, {rate: 30, peakMiB: 200}})
	rows := []row{{workloads()[0], ours, result{rate: 20, peakMiB: 500}}, {workloads()[6], ours, summarize(nil)}}
	for _, want := range []string{"| PUT 10MiB | 8 | 30.0 | 20.0 | **1.50** | 1.4 | 300 | 500 |\n", "| PUT 100MiB | 256 | 30.0 | | | | 300 |  |\n"} {
		if got := table(rows); !strings.Contains(got, want) {
			t.Errorf("no row %q in\n%s", want, got)
		}
	}
	var drawn struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(chart(rows)), &drawn); err != nil || strings.Join(drawn.Texts[1:], ",") != "PUT 10MiB,1.50,MinIO" {
		t.Errorf("the chart says %q, %v", drawn.Texts, err)
	}
}

func TestOnlyAnOverloadMayBeToldToSlowDown(t *testing.T) {
	report := func(message string) []byte {
		return []byte(`{"total":{"total_objects":10,"total_errors":3,"first_errors":["` + message + `"]}}`)
	}
	slowDown := report("Too many requests at once. Reduce the request rate.")
	if got, err := readTally(slowDown, true); err != nil || got.Objects != 7 {
		t.Errorf("an overload: %v objects, %v", got.Objects, err)
	}
	if _, err := readTally(slowDown, false); err == nil {
		t.Error("a timed run was accepted with refusals")
	}
	if _, err := readTally(report("connection reset"), true); err == nil {
		t.Error("an overload was accepted with failures")
	}
}
