#!/bin/sh
# Gathers in DIR what the Dockerfile copies: a static Linux binary (built, unless
# one is given), this machine's CA certificates, and an empty folder.
set -eu
dir=${1:?usage: stage.sh DIR [BINARY]}

certificates=
for file in "${SSL_CERT_FILE:-}" /etc/ssl/certs/ca-certificates.crt /etc/pki/tls/certs/ca-bundle.crt /etc/ssl/cert.pem; do
	if [ -s "$file" ]; then
		certificates=$file
		break
	fi
done
if [ -z "$certificates" ]; then
	echo "No CA certificates were found; install ca-certificates, or name a bundle in SSL_CERT_FILE." >&2
	exit 1
fi

mkdir -p "$dir/empty" "$dir/root/etc/ssl/certs"
dir=$(cd "$dir" && pwd)
cp "$certificates" "$dir/root/etc/ssl/certs/ca-certificates.crt"
if [ $# -ge 2 ]; then
	cp "$2" "$dir/root/p2cstore"
else
	(cd "$(dirname "$0")/.." && CGO_ENABLED=0 GOOS=linux go build -o "$dir/root/p2cstore" ./cmd/p2cstore)
fi
chmod -R u+w,a+rX "$dir/root"
