# `make test` is the whole check, and installs what it needs on Debian.

LINT_VERSION := 2.15.0
SOAK ?= 30m
FUZZTIME ?= 10s

# Each entry is PROGRAM:PACKAGE. The tests drive these servers and clients;
# the race detector needs the C compiler, and the routers of the NAT tests the last two.
# A full path is one that the tests use, so a namesake on the PATH will not do.
PROGRAMS := /usr/sbin/sshd:openssh-server /usr/sbin/apache2:apache2 pg_ctlcluster:postgresql \
	/usr/bin/aws:awscli /usr/bin/rclone:rclone /usr/bin/restic:restic /usr/bin/s3cmd:s3cmd \
	/usr/bin/chromium:chromium curl:curl python3:python3 git:git gcc:gcc nft:nftables ip:iproute2

export PATH := $(CURDIR)/bin:$(PATH):/usr/sbin

.PHONY: up churn dapp test race repeats ends build dist lint short fuzz bench soak postgres packages linter
.NOTPARALLEL:

test: packages build lint dapp race repeats ends

# SQLite is C translated to Go, and takes ten times as long under the race
# detector. Only that package is left out: one that uses generics would lend its
# uninstrumented copies of them to the rest, and cause false reports. The large
# client libraries compile in half the time unoptimised.
RACE_FLAGS := -race -vet=off -tags=disable_grpc_modules -gcflags='all=-dwarf=false' \
	$(foreach slow,cloud.google.com google.golang.org go.opentelemetry.io github.com/aws github.com/pion gonum.org,-gcflags='$(slow)/...=-N -l -dwarf=false') \
	-gcflags='modernc.org/...=-d=checkptr=0 -dwarf=false' -gcflags='modernc.org/sqlite/lib=-race=false -d=checkptr=0 -dwarf=false'
# These only drive the built binary, where the race detector would see nothing but the test.
ENDS := ./e2e/... ./bench/...

# These repeat hundreds of times what other tests run under the race detector, which makes them up to ten times slower.
REPEATS := TestOneAuditCatches|TestEachStepFails/(drain|compaction)

race:
	CGO_ENABLED=1 go test $(RACE_FLAGS) -timeout 60m -skip '$(REPEATS)' $(TESTFLAGS) $$(go list ./... | grep -vxF "$$(go list $(ENDS))")

repeats:
	CGO_ENABLED=0 go test -vet=off -run '$(REPEATS)' $(TESTFLAGS) ./safe

ends: build
	CGO_ENABLED=0 P2CSTORE_TEST_BINARY='$(CURDIR)/bin/p2cstore' go test -vet=off -parallel 4 -timeout 60m $(TESTFLAGS) $(ENDS)

dist:
	packaging/dist.sh dist

build:
	CGO_ENABLED=0 go build ./...
	CGO_ENABLED=0 go build -o bin/p2cstore ./cmd/p2cstore

# Without cgo these share what `build` has compiled.
lint: linter
	CGO_ENABLED=0 go vet ./...
	CGO_ENABLED=0 golangci-lint run --allow-serial-runners ./...

# The example is a module of its own, and compiling go-ethereum is most of its cost. So
# that is done once, unoptimised, for both commands; the linter includes vet's checks.
dapp: build linter
	cd examples/dapp && export CGO_ENABLED=0 GOFLAGS="$$(go env GOFLAGS) '-gcflags=github.com/...=-N -l -dwarf=false'" && \
		go test -vet=off -count=1 ./... && golangci-lint run --allow-serial-runners ./...

# A gateway and six peers in containers.
up:
	docker/stage.sh bin/image
	if docker compose version >/dev/null 2>&1; then docker compose up -d --build; else docker-compose up -d --build; fi

short:
	go test -short ./...

# go test fuzzes one target at a time.
fuzz:
	@set -e; for file in $$(grep -rl --include='*_test.go' '^func Fuzz' .); do \
		for target in $$(sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\)(.*/\1/p' $$file); do \
			echo "$$target in $$(dirname $$file)"; \
			go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) $$(dirname $$file); \
		done; \
	done

bench:
	go test -run '^$$' -bench . -benchtime 1x -timeout 4h ./bench/... ./safe ./gateway/internal/s3

# Fifty lenders in one process, of which ten are replaced in each of ten rounds.
churn:
	go test -run TestFiftyNodes -v -timeout 30m ./cmd/p2cstore/internal/node

# The model on both indexes, and the histories of one gateway and of a fleet, side by side for SOAK.
soak: build
	CGO_ENABLED=0 P2CSTORE_SOAK=$(SOAK) P2CSTORE_TEST_BINARY='$(CURDIR)/bin/p2cstore' \
		go test -vet=off -count=1 -p 2 -parallel 4 -timeout 0 -run 'TestModel|TestOnPostgreSQL|Fleet|Histories' $(TESTFLAGS) ./safe ./e2e

# Every test of safe, also the slow ones, with its index in PostgreSQL. That is thousands of schemas, and slow.
postgres:
	CGO_ENABLED=0 P2CSTORE_SLOW_ON_POSTGRES=1 go test -vet=off -count=1 -timeout 0 -run TestOnPostgreSQL ./safe

# While policy-rc.d answers 101, installing a server does not start it. The
# servers are also disabled, so that the next boot does not start them either.
packages:
	@set -e; missing=; \
	for entry in $(PROGRAMS); do \
		command -v $${entry%%:*} >/dev/null || missing="$$missing $${entry##*:}"; \
	done; \
	[ -n "$$missing" ] || exit 0; \
	command -v apt-get >/dev/null || { echo "Install these, then run make again:$$missing" >&2; exit 1; }; \
	sudo=; [ "$$(id -u)" = 0 ] || sudo=sudo; \
	if [ ! -e /usr/sbin/policy-rc.d ]; then \
		trap '$$sudo rm -f /usr/sbin/policy-rc.d' EXIT; trap 'exit 1' INT TERM HUP; \
		printf '#!/bin/sh\nexit 101\n' | $$sudo tee /usr/sbin/policy-rc.d >/dev/null; \
		$$sudo chmod 755 /usr/sbin/policy-rc.d; \
	fi; \
	$$sudo apt-get update; \
	$$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $$missing libc6-dev; \
	for entry in openssh-server:ssh apache2:apache2 postgresql:postgresql; do \
		case "$$missing" in *$${entry%%:*}*) $$sudo update-rc.d $${entry##*:} disable || true;; esac; \
	done

linter:
	@golangci-lint version 2>/dev/null | grep -Eq 'version v?$(LINT_VERSION) ' || \
		CGO_ENABLED=0 GOBIN='$(CURDIR)/bin' go install -ldflags='-s -w' github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(LINT_VERSION)
