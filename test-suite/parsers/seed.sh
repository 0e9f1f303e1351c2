#!/bin/sh
# seed.sh TESSERA: fills corpus/ with a first few inputs for each target.
set -e
tessera=$(realpath "$1")
cd "$(dirname "$0")"
mkdir -p corpus/source corpus/ir corpus/module corpus/literal corpus/table

for program in ../programs/*/*.tes ../errors/*.tes; do
  grep -v '^#' "$program" > "corpus/source/$(basename "$program")"
done
for text in ../ir/*/*.tir; do
  grep -v '^ *//' "$text" > "corpus/ir/$(basename "$text")"
done

cd corpus/module
cat > m.tes <<'END'
const half = 0.5
def scaled(by_how_much, x) = by_how_much * x
def twice(f, x) = f(f(x))
def first(pair) = { let (a, _) = pair; a with { [0] += len(a) } }
END
"$tessera" build -c m.tes -o .
tail -n +3 m.tesm > first
rm m.tes m.tesm

cd ../literal
number=0
for literal in -0x1f '(3, -inf)' '[[1,2],[3,4_000]]' '[(1, 2e-3),]' '([nan], [])' '[[[1.5]]]' '[true]'; do
  printf %s "$literal" > $((number += 1))
done

cd ../table
printf 'x,"y z"\r\n1,2.5\r\n# note\r\n3,-4e1,\r\n' > commas
printf '\357\273\277a;b\n1,5;2\n' > semicolons
printf '1\t2\n3\t4\n' | iconv -t UTF-16 > wide
echo 'entry main() = ([1, 2; 3, 4], [(1, 2.0)])' > ../arrays.tes
"$tessera" eval ../arrays.tes -o matrix.npy
