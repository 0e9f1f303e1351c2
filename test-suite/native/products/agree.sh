#!/bin/sh
# agree.sh PROGRAM SCRATCH ARGUMENT FLAG…: a build with each flag prints what `eval` does, on one thread and on three.
set -e
program=$1 scratch=$2 argument=$3
shift 3
tessera eval "$program" "$argument" > "$scratch.expected"
for flag; do
  [ "$flag" != --cpu=x86-64 ] || [ "$(uname -m)" = x86_64 ] || continue
  [ "$flag" != --cpu=x86-64-v3 ] || grep -qw avx2 /proc/cpuinfo || continue
  tessera build "$flag" "$program" -o "$scratch"
  for threads in 1 3; do
    "$scratch" --threads $threads "$argument" | diff "$scratch.expected" -
  done
done
