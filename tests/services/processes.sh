# shellcheck shell=bash
# Starts daemons and ends them again, always by process id.
#
# A daemon's record is a file that holds its id and its start time. Ids are reused, and
# the start time keeps an old record from ever naming someone else's process.

as_root() {
    if ((EUID)); then sudo -n "$@"; else "$@"; fi
}

# Prints when a process started, or fails if it has ended.
start_time() {
    local stat
    { read -r stat <"/proc/$1/stat"; } 2>/dev/null || return 1
    read -ra stat <<<"${stat##*) }"
    # A zombie has closed its sockets once its last other thread is gone.
    [[ ${stat[0]} != Z || ${stat[17]} -gt 1 ]] && echo "${stat[19]}"
}

# Prints the id in a record, or fails if that process has ended.
running() {
    local pid started
    { read -r pid started <"$1"; } 2>/dev/null || return 1
    [[ $(start_time "$pid") == "${started:-unknown}" ]] && echo "$pid"
}

# spawn RECORD LOG COMMAND...: starts a daemon, unless it is running already.
spawn() {
    local record=$1 log=$2
    shift 2
    running "$record" >/dev/null && return
    setsid "$@" </dev/null >>"$log" 2>&1 &
    disown
    echo "$! $(start_time $!)" >"$record"
    # With this copy tests/run also ends the servers that an interrupted test left.
    [[ -z ${TEST_RUN_DIR:-} ]] || cp "$record" "$TEST_RUN_DIR/$!.pid"
}

# Prints a process and its descendants, stopping each so that none can fork meanwhile.
# A process group would not do: PostgreSQL's and Erlang's children leave theirs.
freeze_tree() {
    local child
    kill -STOP "$1" 2>/dev/null || return 0
    echo "$1"
    for child in $(pgrep -P "$1"); do freeze_tree "$child"; done
}

# Ends a process and its descendants as a crash would, and waits until they are gone.
kill_tree() {
    local pid pids
    pids=$(freeze_tree "$1")
    for pid in $pids; do kill -KILL "$pid" 2>/dev/null || true; done
    for pid in $pids; do
        while start_time "$pid" >/dev/null; do sleep 0.02; done
    done
}

# kill_daemons RECORD...
kill_daemons() {
    local record pid
    for record; do
        if pid=$(running "$record"); then kill_tree "$pid"; fi
    done
}

# stop_daemon RECORD SIGNAL: asks for a clean shutdown, and kills after 30 seconds.
stop_daemon() {
    local pid deadline=$((SECONDS + 30))
    pid=$(running "$1") || return 0
    kill "-$2" "$pid"
    while running "$1" >/dev/null && ((SECONDS < deadline)); do sleep 0.05; done
    kill_daemons "$1"
}
