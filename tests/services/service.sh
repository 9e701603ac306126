# shellcheck shell=bash
# What every server's script shares: its command line, its folder, ports and readiness.
#
# A script defines `start`, may replace `stop` and `crash`, may add `ctl`, and ends with `dispatch "$@"`.
set -euo pipefail

services=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# shellcheck source=tests/services/processes.sh
source "$services/processes.sh"

# shellcheck disable=SC2034 # for the scripts that source this one
venv=$services/../../target/test-tools/venv

# shellcheck source=tests/services/versions.sh
source "$services/versions.sh"
# shellcheck disable=SC2034
# Called by a name such as `rabbitmq-4`, a script runs that version of its server.
version=$versions/${0##*/}
if [[ ${0##*/} == *-[0-9]* && ! -d $version ]]; then
    echo "${0##*/} is not installed in $version: use tests/run" >&2
    exit 1
fi

# A command prefix. PostgreSQL refuses to run as root, and RabbitMQ has no need to.
unprivileged=()
((EUID)) || unprivileged=(setpriv --reuid nobody --regid "$(id -g nobody)" --clear-groups)

fail() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# Gives the folder to the account that `unprivileged` runs as.
hand_over() {
    ((EUID)) || chown -R nobody: "$dir"
    "${unprivileged[@]}" test -w "$dir" ||
        fail "the user nobody cannot reach $dir: choose a folder under /tmp"
}

# Puts the run's certificates, or else new ones, where the server's account can own them.
take_certificates() {
    if [[ -n ${TEST_TLS_DIR:-} ]]; then
        install -D -m 600 -t tls "$TEST_TLS_DIR"/{ca.pem,server.pem,server.key}
    else
        "$services/certificates" tls
    fi
}

# port NAME: prints a free port, and the same one on later calls.
port() {
    local candidate
    until [[ -s $1.port ]]; do
        # Below the ephemeral range, so that no client takes it while the server is down.
        candidate=$((20000 + RANDOM % 12000))
        # The claim keeps servers that start together, or are stopped, off each other's ports.
        if ! listening "$candidate" && mkdir "${TEST_RUN_DIR:-.}/claim-$candidate" 2>/dev/null; then
            echo "$candidate" >"$1.port"
        fi
    done
    cat "$1.port"
}

listening() {
    grep -qsE "^ *[0-9]+: [0-9A-F]+:$(printf %04X "$1") [0:]+ 0A" /proc/net/tcp{,6}
}

# daemon NAME COMMAND...
daemon() {
    spawn "$1.pid" "$1.log" "${@:2}"
}

# await NAME COMMAND...: waits until the command succeeds, or shows the daemon's log.
await() {
    local name=$1 deadline=$((SECONDS + 120))
    until "${@:2}" >/dev/null 2>&1; do
        if ! running "$name.pid" >/dev/null || ((SECONDS > deadline)); then
            kill_daemons ./*.pid
            tail -n 30 "$name.log" >&2
            fail "$name did not start; the end of its log is above"
        fi
        sleep 0.1
    done
}

stop() {
    kill_daemons ./*.pid
}

crash() {
    kill_daemons ./*.pid
}

dispatch() {
    if (($# < 2)) || ! [[ $1 == kill || ($1 =~ ^(start|stop|ctl)$ && $(type -t "$1")) ]]; then
        echo "usage: $0 start|stop|kill$(declare -F ctl >/dev/null && echo '|ctl') DIR" >&2
        exit 2
    fi
    if [[ $1 == start ]]; then
        mkdir -p "$2"
        # The folder changes owner, which must not happen to one that holds other things.
        [[ -e $2/.${0##*/} || -z $(ls -A "$2") ]] || fail "$2 must be empty the first time"
        touch "$2/.${0##*/}"
    fi
    [[ -e $2/.${0##*/} ]] || fail "no such server was started in $2"
    cd "$2"
    dir=$PWD
    case $1 in
    kill) crash ;;
    *) "$1" "${@:3}" ;;
    esac
}
