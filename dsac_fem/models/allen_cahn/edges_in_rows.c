/* The corrected gradient energy, by the rows of a matrix in the layout of sliced.c. Each edge is met
   from both ends. `added` gives the terms of edges.py, for the WIDE rows that a `Real` holds. */

typedef struct {
  int64_t rows;
  const Span *spans;
  const int32_t *columns;
  const double *plain, *strong; /* −w: of K, and of the added energy */
  /* The entries whose columns are another rank's. */
  int64_t rim;
  const int64_t *rim_rows, *rim_columns;
  const double *rim_plain, *rim_strong;
} Edges;

typedef int64_t Choice __attribute__((vector_size(sizeof(Real))));
#define INLINE static inline __attribute__((always_inline))
#define AT(address) (*(Real *)(address))
#define ALL(number) ((Real){0} + (number))
#define WHERE(test, yes, no) ((Real)(((test) & (Choice)(yes)) | (~(test) & (Choice)(no))))

INLINE Added added_at(Real d, Real beta, Real most)
{
  Real near = WHERE(d < most, d, most);
  return added(d, WHERE(near > -most, near, -most), beta);
}

/* The last rows may reach past the end of an array. */
static Real __attribute__((noinline)) last_rows(const double *from, int64_t count)
{
  Real found = {0};
  for (int l = 0; l < count; ++l)
    found[l] = from[l];
  return found;
}

static void __attribute__((noinline)) put_last(Real values, int64_t count, double *to)
{
  for (int l = 0; l < count; ++l)
    to[l] = values[l];
}

#define TAKE(from, count) ((count) >= WIDE ? AT(from) : last_rows(from, count))
#define PUT(values, count, to) ((count) >= WIDE ? (void)(AT(to) = values) : put_last(values, count, to))

INLINE Real neighbours(const double *x, const int32_t *c, int64_t is_straight)
{
  if (is_straight)
    return AT(x + c[0]);
#if WIDE == 8
  return (Real){x[c[0]], x[c[1]], x[c[2]], x[c[3]], x[c[4]], x[c[5]], x[c[6]], x[c[7]]};
#else
  return GATHER(x, c);
#endif
}

/* The derivative of the energy at x. `numbers` are β and the most, and get these rows' energy. */
void force(const Edges *edges, double *numbers, const double *x, const double *ghosts,
           double *restrict out)
{
  const Edges e = *edges;
  const Real beta = ALL(numbers[0]), most = ALL(numbers[1]);
  long double total = 0;
  for (int64_t block = 0; block < e.rows; block += 1024) { /* a long sum would round one way */
    Real energy = {0};
    for (int64_t row = block; row < e.rows && row < block + 1024; row += WIDE) {
      const Span span = e.spans[row / LANES];
      const int64_t lane = row % LANES;
      Real own = TAKE(x + row, e.rows - row), sum = {0};
      for (int64_t k = span.begin + lane; k < span.end; k += LANES) {
        Real d = neighbours(x + row - lane, e.columns + k, span.straight) - own;
        Real flow = AT(e.plain + k) * d, strong = AT(e.strong + k);
        Added a = added_at(d, beta, most);
        sum += flow + strong * a.pull, energy -= 0.5 * flow * d + strong * a.energy;
      }
      PUT(sum, e.rows - row, out + row);
    }
    double lanes[WIDE];
    AT(lanes) = energy;
    for (int l = 0; l < WIDE; ++l)
      total += lanes[l];
  }
  for (int64_t k = 0; k < e.rim; ++k) {
    double d = ghosts[e.rim_columns[k]] - x[e.rim_rows[k]], flow = e.rim_plain[k] * d;
    Added a = added_at(ALL(d), beta, most);
    out[e.rim_rows[k]] += flow + e.rim_strong[k] * a.pull[0];
    total -= 0.5 * flow * d + e.rim_strong[k] * a.energy[0];
  }
  numbers[2] = total / 2;
}

typedef struct { Real beta, most, lead; } Step;
typedef struct { Real entry, force; } Linearised;

/* `kind` is a `Slope` of edges.py. */
INLINE Linearised edge(Step s, int kind, Real plain, Real strong, Real d, Real was)
{
  Real ahead = s.lead * (d - was);
  Added a = added_at(d + ahead, s.beta, s.most);
  Real bound = WHERE(strong < 0, added(s.most, s.most, s.beta).stiffness, ALL(0));
  Real stiffness = kind == 2 ? bound : kind ? a.secant : a.stiffness;
  return (Linearised){plain + strong * stiffness, plain * d + strong * (a.pull - stiffness * ahead)};
}

INLINE void linearise_as(int kind, const Edges e, const Step s, const double *x, const double *before,
                         const double *ghosts, const double *ghosts_before, double *restrict values,
                         double *restrict rim_values, double *restrict diagonal,
                         double *restrict out)
{
  for (int64_t row = 0; row < e.rows; row += WIDE) {
    const Span span = e.spans[row / LANES];
    const int64_t lane = row % LANES, count = e.rows - row;
    Real own = TAKE(x + row, count), old = TAKE(before + row, count), sum = {0}, middle = {0};
    for (int64_t k = span.begin + lane; k < span.end; k += LANES) {
      Real d = neighbours(x + row - lane, e.columns + k, span.straight) - own;
      Real was = neighbours(before + row - lane, e.columns + k, span.straight) - old;
      Linearised found = edge(s, kind, AT(e.plain + k), AT(e.strong + k), d, was);
      AT(values + k - span.begin) = found.entry, middle -= found.entry, sum += found.force;
    }
    values += lane + WIDE == LANES ? span.end - span.begin : 0;
    PUT(sum, count, out + row), PUT(middle, count, diagonal + row);
  }
  for (int64_t k = 0; k < e.rim; ++k) {
    int64_t i = e.rim_rows[k], j = e.rim_columns[k];
    Real d = ALL(ghosts[j] - x[i]), was = ALL(ghosts_before[j] - before[i]);
    Linearised found = edge(s, kind, ALL(e.rim_plain[k]), ALL(e.rim_strong[k]), d, was);
    rim_values[k] = found.entry[0], diagonal[i] -= found.entry[0], out[i] += found.force[0];
  }
}

/* The Hessian at x + lead (x − before): its entries, slice after slice, and its diagonal. `out` gets
   the derivative there, carried back to x by that Hessian. `numbers` are β, the most, the lead and
   the kind. */
void linearise(const Edges *edges, const double *numbers, const double *x, const double *before,
               const double *ghosts, const double *ghosts_before, double *values,
               double *rim_values, double *diagonal, double *out)
{
  const Step s = {ALL(numbers[0]), ALL(numbers[1]), ALL(numbers[2])};
#define AS(kind) \
  linearise_as(kind, *edges, s, x, before, ghosts, ghosts_before, values, rim_values, diagonal, out)
  numbers[3] == 2 ? AS(2) : numbers[3] ? AS(1) : AS(0);
}
