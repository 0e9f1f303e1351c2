#!/bin/sh
# after.sh PASS ARGUMENT...: prints the IR after a pass, without the entries, whose comments hold the test's own patterns.
pass=$1
shift
tessera build --emit=buf --print-after="$pass" "$@" 2>&1 >/dev/null | sed '/^entry /d'
