#include "twin.h"

KERNEL void histogram(long n, const uint8_t *restrict sample, long bins, long *restrict count) {
  memset(count, 0, bins * sizeof *count);
#pragma omp parallel for reduction(+ : count[:bins])
  for (long k = 0; k < n; k++) count[sample[k]]++;
}

void run(void) {
  long bins = integer(1), *count = allocate(bins * sizeof *count);
  histogram(extent(0, 0), array(0), bins, count);
  result_i64(count, bins);
}
