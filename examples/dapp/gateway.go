package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
)

// maxAnswer bounds what is taken from a gateway, which nobody has to trust.
const maxAnswer = 16 << 20

// An account is an access key at a gateway's content address.
type account struct{ url, accessKey, secretKey string }

// add stores and publishes a file with the call that an IPFS node takes, and returns its CID.
func (a account) add(ctx context.Context, name string, content []byte) (string, error) {
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	part, err := form.CreateFormFile("file", name)
	if err != nil {
		return "", err
	}
	if _, err := part.Write(content); err != nil {
		return "", err
	}
	if err := form.Close(); err != nil {
		return "", err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, a.url+"/api/v0/add?cid-version=1", &body)
	if err != nil {
		return "", err
	}
	request.Header.Set("Content-Type", form.FormDataContentType())
	request.SetBasicAuth(a.accessKey, a.secretKey)
	answer, err := exchange(request)
	if err != nil {
		return "", err
	}
	var added struct{ Hash string }
	err = json.Unmarshal(answer, &added)
	return added.Hash, err
}

// fetch reads a published file by its hash, with no login.
func fetch(ctx context.Context, url string, sum hash) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, fmt.Sprintf("%s/0x%x", url, sum), nil)
	if err != nil {
		return nil, err
	}
	return exchange(request)
}

func exchange(request *http.Request) ([]byte, error) {
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, maxAnswer))
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s answered %s: %.200q", request.URL.Path, response.Status, bytes.TrimSpace(body))
	}
	return body, err
}
