package cors

import (
	"net/http"
	"testing"
)

func document(rule string) []byte {
	return []byte("<CORSConfiguration><CORSRule>" + rule + "</CORSRule></CORSConfiguration>")
}

func TestApply(t *testing.T) {
	config, err := Parse(document(`<AllowedOrigin>https://*.example</AllowedOrigin><AllowedOrigin>ab*ba</AllowedOrigin>
		<AllowedMethod>PUT</AllowedMethod><AllowedHeader>X-Amz-*</AllowedHeader><AllowedHeader>range</AllowedHeader>`))
	if err != nil {
		t.Fatal(err)
	}
	for request, want := range map[[3]string]bool{
		{"https://a.example", "PUT", "x-amz-date, Range"}: true,
		{"https://a.example", "PUT", "ranges"}:            false,
		{"https://a.example", "GET", ""}:                  false,
		{"https://a.example.test", "PUT", ""}:             false,
		{"abba", "PUT", ""}:                               true,
		{"aba", "PUT", ""}:                                false,
	} {
		response := http.Header{}
		got := config.Apply(response, request[0], request[1], request[2])
		if got != want || (response.Get("Access-Control-Allow-Origin") == request[0]) != want || response.Get("Vary") == "" {
			t.Errorf("%v: got %v, %v", request, got, response)
		}
	}
}

func TestRefused(t *testing.T) {
	for _, rule := range []string{
		"<AllowedOrigin>*</AllowedOrigin>",
		"<AllowedOrigin>*</AllowedOrigin><AllowedMethod>PATCH</AllowedMethod>",
		"<AllowedOrigin>*.*</AllowedOrigin><AllowedMethod>GET</AllowedMethod>",
		"<AllowedOrigin>*</AllowedOrigin><AllowedMethod>GET</AllowedMethod><ExposeHeader>a&#10;b</ExposeHeader>",
	} {
		if _, err := Parse(document(rule)); err == nil {
			t.Errorf("%s passed", rule)
		}
	}
}
