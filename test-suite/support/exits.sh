#!/bin/sh
# exits.sh STATUS COMMAND...: succeeds if the command exits with that status.
wanted=$1
shift
"$@"
status=$?
[ "$status" = "$wanted" ] || { echo "exit status $status, wanted $wanted" >&2; exit 1; }
