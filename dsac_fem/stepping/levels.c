/* Sums of weighted time levels, a block at a time so that each level is read from memory once. */
enum { BLOCK = 512 };

static void combine(long size, long count, const double *const *levels, long start,
                    const double *weights, double *restrict out)
{
  for (long i = 0; i < size; ++i)
    out[i] = weights[0] * levels[0][start + i];
  for (long k = 1; k < count; ++k) {
    const double *restrict level = levels[k] + start, weight = weights[k];
#pragma omp simd
    for (long i = 0; i < size; ++i)
      out[i] += weight * level[i];
  }
}

void sum(long size, long count, const double *const *levels, const double *weights, double *out)
{
  for (long start = 0; start < size; start += BLOCK)
    combine(size - start < BLOCK ? size - start : BLOCK, count, levels, start, weights, out + start);
}

/* The sum of squares for each of `rows` rows of weights. */
void squares(long size, long count, const double *const *levels, long rows, const double *weights,
             double *out)
{
  double block[BLOCK];
  for (long start = 0; start < size; start += BLOCK)
    for (long row = 0, n = size - start < BLOCK ? size - start : BLOCK; row < rows; ++row) {
      double total = 0;
      combine(n, count, levels, start, weights + row * count, block);
#pragma omp simd reduction(+ : total)
      for (long i = 0; i < n; ++i)
        total += block[i] * block[i];
      out[row] += total;
    }
}
