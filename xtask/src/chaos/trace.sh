#!/bin/sh
# Usage: trace.sh FILE TOKEN SECONDS FAILS. Each line is one write, so runs do not mix their lines.
set -eu
file=$1 token=$2 seconds=$3 status=0
if [ "$4" = true ]; then status=$((100 + GRISTMILL_ATTEMPT)); fi

record() {
    echo "$1|$token|$GRISTMILL_JOB|$GRISTMILL_ATTEMPT|$GRISTMILL_WORKER|$PPID|$$|${GRISTMILL_DUE:-}|$status|$(date +%s.%N)" >>"$file"
    echo "said-by-attempt $GRISTMILL_ATTEMPT at its $1"
}

record start
sleep "$seconds"
record end
exit "$status"
