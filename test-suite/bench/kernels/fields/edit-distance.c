#include "twin.h"

KERNEL long distance(long n, const uint8_t *restrict s, long m, const uint8_t *restrict t, long *restrict row) {
  for (long j = 0; j <= m; j++) row[j] = j;
  for (long i = 1; i <= n; i++) {
    long diagonal = row[0], left = row[0] = i;
    for (long j = 1; j <= m; j++) {
      long above = row[j], from_last_row = MIN(diagonal + (s[i - 1] != t[j - 1]), above + 1);
      row[j] = left = MIN(from_last_row, left + 1);
      diagonal = above;
    }
  }
  return row[m];
}

void run(void) {
  long m = extent(1, 0);
  result_integer(distance(extent(0, 0), array(0), m, array(1), allocate((m + 1) * sizeof(long))));
}
