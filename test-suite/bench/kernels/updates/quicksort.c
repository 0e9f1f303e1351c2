#include "twin.h"

static void quicksort(long *a, long lo, long hi) {
  if (hi - lo < 2) return;
  long pivot = a[lo], i = lo, j = hi - 1;
  while (i < j) {
    while (i < j && a[j] > pivot) j--;
    if (i < j) a[i++] = a[j];
    while (i < j && a[i] < pivot) i++;
    if (i < j) a[j--] = a[i];
  }
  a[i] = pivot;
  quicksort(a, lo, i);
  quicksort(a, i + 1, hi);
}

void run(void) {
  quicksort(array(0), 0, extent(0, 0));
  result_i64(array(0), extent(0, 0));
}
