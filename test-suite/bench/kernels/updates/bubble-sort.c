#include "twin.h"

KERNEL void bubble_sort(long n, long *restrict a) {
  for (long last = n - 1; last > 0; last--)
    for (long i = 0; i < last; i++)
      if (a[i] > a[i + 1]) {
        long larger = a[i];
        a[i] = a[i + 1];
        a[i + 1] = larger;
      }
}

void run(void) {
  bubble_sort(extent(0, 0), array(0));
  result_i64(array(0), extent(0, 0));
}
