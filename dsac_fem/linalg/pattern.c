/* Matrices whose entries change, in the layout of sliced.c, which this follows. */

static int64_t inserted(int32_t *sorted, int64_t count, int32_t value)
{
  int64_t k = count;
  while (k && sorted[k - 1] > value)
    --k;
  if (k && sorted[k - 1] == value)
    return count;
  for (int64_t j = count; j > k; --j)
    sorted[j] = sorted[j - 1];
  sorted[k] = value;
  return count + 1;
}

/* Lists each row's neighbours in order, from `starts[row]` on, and counts them. */
void neighbours(int64_t count, int64_t corners, const int32_t *cells, int64_t rows,
                const int64_t *starts, int32_t *lists, int64_t *lengths)
{
  for (; count--; cells += corners)
    for (int a = 0; a < corners; ++a)
      for (int b = 0; b < corners && cells[a] < rows; ++b)
        if (cells[b] != cells[a])
          lengths[cells[a]] = inserted(lists + starts[cells[a]], lengths[cells[a]], cells[b]);
}

/* `columns` holds zeros, and each span its begin and end. */
void lay_out(int64_t rows, const int64_t *starts, const int32_t *lists, const int64_t *lengths,
             Span *span, int32_t *columns)
{
  for (int64_t first = 0; first < rows; first += LANES, ++span) {
    for (int64_t row = first; row < first + LANES && row < rows; ++row)
      for (int64_t k = 0; k < lengths[row]; ++k)
        columns[span->begin + k * LANES + row - first] = (int32_t)(lists[starts[row] + k] - first);
    span->straight = is_straight(*span, columns);
  }
}

/* The diagonal begins at `diagonal`, and what belongs to a ghost's row goes to `waste`. */
void find_slots(int64_t count, int64_t corners, const int32_t *cells, int64_t rows,
                const int64_t *starts, const int32_t *lists, const Span *spans, int64_t diagonal,
                int64_t waste, int32_t *slots)
{
  for (; count--; cells += corners)
    for (int a = 0; a < corners; ++a)
      for (int b = 0; b < corners; ++b) {
        int64_t row = cells[a], k = 0;
        if (row >= rows || cells[b] == row) {
          *slots++ = (int32_t)(row >= rows ? waste : diagonal + row);
          continue;
        }
        while (lists[starts[row] + k] != cells[b])
          ++k;
        *slots++ = (int32_t)(spans[row / LANES].begin + k * LANES + row % LANES);
      }
}

typedef struct { Span *spans; int32_t *columns; double *values; } Slices;

/* Copies a matrix whose rows sum to zero, without the entries that are rounding beside the diagonal.
   A scalar conductivity leaves those opposite right angles: a third of all, in a box. The rows go on
   summing to zero. `radius` gets the greatest sum of a row's sizes off the diagonal, over that. */
void thin_out(int64_t rows, const Slices *full, double *diagonal, const Slices *thin, double *radius)
{
  const double NONE = 1e-12;
  int64_t used = 0;
  *radius = 0;
  for (int64_t first = 0; first < rows; first += LANES) {
    Span from = full->spans[first / LANES], *to = thin->spans + first / LANES;
    int64_t ends[LANES], end = used;
    for (int lane = 0; lane < LANES; ++lane) {
      int64_t at = used + lane;
      for (int64_t k = from.begin + lane; k < from.end && first + lane < rows; k += LANES) {
        thin->columns[at] = full->columns[k], thin->values[at] = full->values[k];
        at += LANES * (fabs(full->values[k]) > NONE * diagonal[first + lane]);
      }
      ends[lane] = at, end = at - lane > end ? at - lane : end;
    }
    for (int lane = 0; lane < LANES; ++lane)
      for (int64_t at = ends[lane]; at < end; at += LANES)
        thin->columns[at] = 0, thin->values[at] = 0;
    *to = (Span){used, end};
    used = closed(to, first > 0, thin->columns, thin->values);
    for (int lane = 0; lane < LANES && first + lane < rows; ++lane) {
      double sum = 0, sizes = 0;
      for (int64_t k = to->begin + lane; k < to->end; k += LANES)
        sum -= thin->values[k], sizes += fabs(thin->values[k]);
      diagonal[first + lane] = sum;
      if (sum > 0 && sizes > *radius * sum)
        *radius = sizes / sum;
    }
  }
}

/* Several unknowns at each node, one after the other in a vector. A block of the matrix has a
   diagonal, and may have the entries of a matrix off its diagonal, with a weight. */
typedef struct { int64_t row, column; Slices slices; } Coupling;
typedef struct {
  int64_t rows, count, couplings; /* `rows` fills whole slices */
  const Coupling *coupling; /* in the order of their rows */
  const double *weights, *diagonals, *scales, *inverses;
} Blocks;

__attribute__((always_inline))
static inline Slice product_at(Slices slices, int64_t first, const double *x)
{
  return slice_product(slices.spans + first / LANES, slices.columns, slices.values, x + first);
}

/* y = scales · A x. The parts of x lie `stride` apart. */
void multiply_blocks(const Blocks *blocks, const double *restrict x, int64_t stride,
                     double *restrict y)
{
  const Blocks b = *blocks;
  for (int64_t first = 0; first < b.rows; first += LANES) {
    for (int64_t k = 0, next = 0; k < b.count; ++k) {
      Four low = {0}, high = {0};
      for (; next < b.couplings && b.coupling[next].row == k; ++next) {
        const double *from = x + b.coupling[next].column * stride;
        Slice part = product_at(b.coupling[next].slices, first, from);
        low += b.weights[next] * part.low;
        high += b.weights[next] * part.high;
      }
      for (int64_t j = 0; j < b.count; ++j) {
        const double *diagonal = b.diagonals + (k * b.count + j) * b.rows + first;
        low += LOAD(diagonal) * LOAD(x + j * stride + first);
        high += LOAD(diagonal + 4) * LOAD(x + j * stride + first + 4);
      }
      *(Four *)(y + k * b.rows + first) = low * LOAD(b.scales + k * b.rows + first);
      *(Four *)(y + k * b.rows + first + 4) = high * LOAD(b.scales + k * b.rows + first + 4);
    }
  }
}

/* y = inverses x */
void precondition_blocks(const Blocks *blocks, const double *restrict x, double *restrict y)
{
  const Blocks b = *blocks;
  for (int64_t k = 0; k < b.count; ++k)
    for (int64_t first = 0; first < b.rows; first += 4) {
      Four sum = {0};
      for (int64_t j = 0; j < b.count; ++j)
        sum += LOAD(b.inverses + (k * b.count + j) * b.rows + first) * LOAD(x + j * b.rows + first);
      *(Four *)(y + k * b.rows + first) = sum;
    }
}

/* Chebyshev's iteration for unknown k of y: x + factors · (its matrix off the diagonal) x = y. */
typedef struct {
  int64_t rows, count, k;
  Slices slices;
  const double *factors;
  const double *shares;       /* of a change in unknown k, by which each unknown of its node moves */
  const double (*weights)[3]; /* in each step: of the last iterate, the one before, and the residual */
  double *iterates[2];        /* with room for the ghosts */
} Polynomial;

/* Fills iterate `step` modulo 2. The last step moves y instead. */
void chebyshev(const Polynomial *polynomial, int64_t step, int64_t is_last, double *restrict y)
{
  const Polynomial p = *polynomial;
  const double *x = p.iterates[!(step % 2)], *rhs = y + p.k * p.rows;
  const double of_x = p.weights[step][0], of_before = p.weights[step][1], gain = p.weights[step][2];
  double *next = p.iterates[step % 2];
  for (int64_t first = 0; first < p.rows; first += LANES) {
    Slice part = step ? product_at(p.slices, first, x) : (Slice){0};
#pragma GCC unroll 2
    for (int64_t half = 0, at = first; half < 2; ++half, at += 4) {
      Four given = LOAD(rhs + at), found = gain * given;
      if (step)
        found += (of_x - gain) * LOAD(x + at) -
                 gain * LOAD(p.factors + at) * (half ? part.high : part.low);
      if (step > 1)
        found += of_before * LOAD(next + at);
      if (!is_last)
        *(Four *)(next + at) = found;
      for (int64_t j = 0; is_last && j < p.count; ++j)
        *(Four *)(y + j * p.rows + at) += LOAD(p.shares + j * p.rows + at) * (found - given);
    }
  }
}

typedef int64_t Mask __attribute__((vector_size(32)));
#define KEPT(value, mask) ((Four)((Mask)(value) & (mask)))

/* Inverts each node's block of scales · A, by Gauss–Jordan. An unknown with the scale 0 is held, and
   gets zeros. Returns the number of pivots that were not positive. */
int64_t invert_blocks(const Blocks *blocks, double *restrict inverses)
{
  const int64_t n = blocks->count, rows = blocks->rows;
  Mask good = {0};
  for (int64_t first = 0; first < rows; first += 4) {
    Four m[n][n];
    Mask is_free[n];
    for (int64_t k = 0; k < n; ++k)
      is_free[k] = (Mask)(LOAD(blocks->scales + k * rows + first) != 0);
    for (int64_t k = 0; k < n; ++k) {
      Four scale = LOAD(blocks->scales + k * rows + first);
      for (int64_t j = 0; j < n; ++j)
        m[k][j] = KEPT(scale * LOAD(blocks->diagonals + (k * n + j) * rows + first), is_free[j]);
      m[k][k] += KEPT((Four){0} + 1, ~is_free[k]);
    }
    for (int64_t k = 0; k < n; ++k) {
      Four inverse = 1 / m[k][k];
      good -= (Mask)(m[k][k] > 0);
      m[k][k] = (Four){0} + 1;
      for (int64_t j = 0; j < n; ++j)
        m[k][j] *= inverse;
      for (int64_t i = 0; i < n; ++i)
        if (i != k) {
          Four factor = m[i][k];
          m[i][k] = (Four){0};
          for (int64_t j = 0; j < n; ++j)
            m[i][j] -= factor * m[k][j];
        }
    }
    for (int64_t k = 0; k < n; ++k)
      for (int64_t j = 0; j < n; ++j)
        *(Four *)(inverses + (k * n + j) * rows + first) = KEPT(m[k][j], is_free[k]);
  }
  return n * rows - (good[0] + good[1] + good[2] + good[3]);
}
