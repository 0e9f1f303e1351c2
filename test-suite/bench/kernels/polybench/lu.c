#include "elimination.h"

void run(void) {
  long n = extent(0, 0);
  factorise(n, array(0));
  result_f64(array(0), n * n);
}
