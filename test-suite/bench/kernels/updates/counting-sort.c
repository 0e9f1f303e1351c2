#include "twin.h"

KERNEL void counting_sort(long n, const long *restrict keys, long range, long *restrict end, long *restrict sorted) {
  memset(end, 0, range * sizeof *end);
  for (long i = 0; i < n; i++) end[keys[i]]++;
  for (long key = 1; key < range; key++) end[key] += end[key - 1];
  for (long i = n - 1; i >= 0; i--) sorted[--end[keys[i]]] = keys[i];
}

void run(void) {
  long n = extent(0, 0), range = integer(1), *sorted = allocate(n * sizeof(long));
  counting_sort(n, array(0), range, allocate(range * sizeof(long)), sorted);
  result_i64(sorted, n);
}
