#include "product.h"

void run(void) {
  long n = extent(2, 0), m = extent(3, 0), p = extent(4, 0), q = extent(4, 1);
  void *ab = zeros(n * p);
  add_product(n, m, p, real(0), array(2), array(3), ab);
  add_product(n, p, q, 1, ab, array(4), scaled(n * q, real(1), array(5)));
  result_f64(array(5), n * q);
}
