#include "twin.h"

// A match never loses to a neighbour, so one maximum serves both cases and nothing branches on the letters.
KERNEL long longest(long n, const uint8_t *restrict s, long m, const uint8_t *restrict t, long *restrict row) {
  memset(row, 0, (m + 1) * sizeof *row);
  for (long i = 1; i <= n; i++) {
    long diagonal = 0, left = 0;
    for (long j = 1; j <= m; j++) {
      long above = row[j], from_last_row = MAX(diagonal + (s[i - 1] == t[j - 1]), above);
      row[j] = left = MAX(from_last_row, left);
      diagonal = above;
    }
  }
  return row[m];
}

void run(void) {
  long m = extent(1, 0);
  result_integer(longest(extent(0, 0), array(0), m, array(1), allocate((m + 1) * sizeof(long))));
}
