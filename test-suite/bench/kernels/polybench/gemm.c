#include "product.h"

void run(void) {
  long n = extent(3, 0), m = extent(3, 1), p = extent(4, 1);
  add_product(n, m, p, real(0), array(3), array(4), scaled(n * p, real(1), array(2)));
  result_f64(array(2), n * p);
}
