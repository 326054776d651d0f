# Comes before every page's own file. A page's commands then run as they are written,
# on a machine of their own that has only loopback.
set -euo pipefail
ip link set lo up
mount -t tmpfs tmpfs /mnt
export AWS_DEFAULT_REGION=us-east-1
for file in README.md LICENSE diploma.pdf report.pdf holiday.jpg; do head -c 9000 /dev/urandom >$file; done

# as WHO COMMAND... runs on somebody else's home.
as() { XDG_DATA_HOME=$PWD/$1 "${@:2}"; }

# stop HOME|COMMAND is the Ctrl-C that a reader presses before the next serve or lend.
declare -A running
stop() {
	local pid=${running[$1]:-}
	if [ -n "$pid" ] && kill "$pid" 2>/dev/null; then wait "$pid"; fi
}

# A serve or lend gets a terminal of its own, whose export lines the reader pastes.
p2cstore() {
	case $1 in serve | lend) ;; *) command p2cstore "$@"; return ;; esac
	local out home=${XDG_DATA_HOME:-own}
	stop "$1"; stop "$home"
	out=$(mktemp)
	"$(type -P p2cstore)" "$@" >"$out" &
	running[$1]=$! running[$home]=$!
	until grep -q ^Ready "$out"; do kill -0 $!; sleep 0.05; done
	eval "$(grep '^  export' "$out")"
	ACCESS_KEY=${AWS_ACCESS_KEY_ID:-} SECRET_KEY=${AWS_SECRET_ACCESS_KEY:-}
}

# curl succeeds on a 404 unless it is told otherwise.
curl() { command curl --fail --silent --show-error "$@"; }

# before N runs ahead of a page's Nth block.
before() { :; }
