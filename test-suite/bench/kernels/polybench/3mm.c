#include "product.h"

void run(void) {
  long n = extent(0, 0), m = extent(1, 0), p = extent(2, 0), q = extent(3, 0), r = extent(3, 1);
  void *ab = zeros(n * p), *cd = zeros(p * r), *abcd = zeros(n * r);
  add_product(n, m, p, 1, array(0), array(1), ab);
  add_product(p, q, r, 1, array(2), array(3), cd);
  add_product(n, p, r, 1, ab, cd, abcd);
  result_f64(abcd, n * r);
}
