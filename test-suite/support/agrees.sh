#!/bin/sh
# agrees.sh SCRATCH FILE FLAG...: built with the flags, FILE prints just what `tessera eval` does, and leaks nothing.
set -e
scratch=$1 file=$2
shift 2
tessera eval "$file" > "$scratch.wanted"
tessera build --strict-fp "$@" "$file" -o "$scratch"
"$scratch" --threads 3 --stats 2> "$scratch.stats" | diff "$scratch.wanted" -
grep -q '"leaked_bytes": *0\b' "$scratch.stats"
