#!/bin/sh
# Builds a release in DIR: a static binary for each platform, a .deb for each Linux one, and SHA256SUMS.
# VERSION, PLATFORMS and BUILDFLAGS override the defaults. It needs Go and dpkg-deb.
set -eu
umask 022
mkdir -p "${1:?usage: dist.sh DIR}"
out=$(cd "$1" && pwd)
cd "$(dirname "$0")/.."

# Without a tag, a later commit still has a greater version.
tag=$(git describe --tags --match 'v[0-9]*' 2>/dev/null || true)
commit=$(TZ=UTC0 git log -1 --date=format-local:%Y%m%d%H%M%S --format=+git%cd 2>/dev/null || true)
version=${VERSION:-${tag:-0.0.0$commit}}
version=${version#v}
case $version in
*[!0-9A-Za-z.+-]* | [!0-9]*) echo "VERSION must start with a digit, and have only letters, digits and . + -" >&2; exit 2 ;;
esac
platforms=${PLATFORMS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64}
flags=${BUILDFLAGS--trimpath -tags=disable_grpc_modules}
: "${SOURCE_DATE_EPOCH:=$(git log -1 --format=%ct 2>/dev/null || date +%s)}"
export SOURCE_DATE_EPOCH CGO_ENABLED=0

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
name() { echo "p2cstore-$version-${1%/*}-${1#*/}$([ "${1%/*}" != windows ] || echo .exe)"; }
build() {
	# shellcheck disable=SC2086 # The flags are several words.
	GOOS=${1%/*} GOARCH=${1#*/} go build $flags -o "$2" \
		-ldflags "-s -w -X github.com/p2cstore/p2cstore/cmd/p2cstore/internal/cli.release=v$version" ./cmd/p2cstore
}

# This machine's build writes the manual and the completions.
host=$(go env GOHOSTOS)/$(go env GOHOSTARCH)
build "$host" "$work/p2cstore"
root=$work/root
mkdir -p "$root/DEBIAN" "$root/usr/bin"
"$work/p2cstore" man "$root/usr/share/man/man1"
gzip -9n "$root"/usr/share/man/man1/*
for entry in bash:bash-completion/completions/p2cstore zsh:zsh/vendor-completions/_p2cstore fish:fish/vendor_completions.d/p2cstore.fish; do
	"$work/p2cstore" completion "${entry%%:*}" | install -Dm644 /dev/stdin "$root/usr/share/${entry#*:}"
done
install -Dm644 packaging/p2cstore.service "$root/lib/systemd/system/p2cstore.service"
install -Dm644 -t "$root/usr/share/doc/p2cstore" README.md
install -Dm644 -t "$root/usr/share/doc/p2cstore/docs" docs/*.*
install -Dm644 -t "$root/usr/share/doc/p2cstore/examples/prometheus" examples/prometheus/alerts.yml
install -m644 LICENSE "$root/usr/share/doc/p2cstore/copyright"
install -m755 -t "$root/DEBIAN" packaging/postinst packaging/prerm packaging/postrm

made=
for platform in $platforms; do
	binary=$(name "$platform")
	echo "$binary"
	if [ "$platform" = "$host" ]; then cp "$work/p2cstore" "$out/$binary"; else build "$platform" "$out/$binary"; fi
	made="$made $binary"
	[ "${platform%/*}" = linux ] || continue

	package=p2cstore_${version}_${platform#*/}.deb
	install -m755 "$out/$binary" "$root/usr/bin/p2cstore"
	sed -e "s/@VERSION@/$version/; s/@ARCH@/${platform#*/}/; s/@SIZE@/$(du -sk --apparent-size "$root/usr" | cut -f1)/" packaging/control >"$root/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$out/$package" >/dev/null
	echo "$package"
	made="$made $package"
done
# shellcheck disable=SC2086 # No name has a space.
(cd "$out" && sha256sum $made >SHA256SUMS)
