/* All that a step of grain growth computes, in units of the barrier m. The energy density is

     f = sum(eta^4/4 - eta^2/2) + sum over i < j of gamma_ij eta_i^2 eta_j^2 + 1/4 + sum(e eta^2)/S,

   with S = sum(eta^2) and e the stored energy. ALIKE is 1 in the build for grains that have equal
   boundaries and no stored energy, and 0 in the other. This follows layout.h. */

/* The loops over the pairs of a node are too short for vectors, and best written out. */
#pragma GCC optimize("no-tree-vectorize", "peel-loops", "no-math-errno", "no-trapping-math")

/* One node, in a sweep over all of them. */
typedef struct {
  int64_t n, p, k, degree; /* its number, first pair, number of pairs and number of edges */
  const int32_t *links, *couples;
  const double *weights;
} Node;

#define INLINE static inline __attribute__((always_inline))
#define EACH(i) for (int64_t i = 0; i < at.k; ++i)
#define SWEEP                                                                                      \
  for (Node at = {-1, .links = layout->links, .couples = layout->couples}; advanced(layout, &at);)
/* The number of pairs changes every few nodes, and the processor would mispredict the end of each
   loop over them. So a sweep that every step takes has a copy without loops for each usual number. */
#define WITH(count, work) case count: at.k = count, work; break;
#define UNROLLED(work)                                                                             \
  Layout own = *layout;                                                                            \
  if (ALIKE)                                                                                       \
    own.couples = NULL, own.stored = NULL;                                                         \
  layout = &own;                                                                                   \
  SWEEP switch (at.k) {                                                                            \
    WITH(1, work) WITH(2, work) WITH(3, work) WITH(4, work) WITH(5, work) WITH(6, work)            \
  default: work;                                                                                   \
  }

static const double TINY = 1e-24; /* beside eta^2, so that a node with no grain has finite terms */

INLINE int advanced(const Layout *layout, Node *at)
{
  if (++at->n == layout->nodes)
    return 0;
  at->links += at->k * at->degree;
  if (at->couples)
    at->couples += at->k * (at->k - 1) / 2;
  at->p = layout->starts[at->n], at->k = layout->starts[at->n + 1] - at->p;
  at->weights = layout->weights + layout->edge_starts[at->n];
  at->degree = layout->edge_starts[at->n + 1] - layout->edge_starts[at->n];
  return 1;
}

INLINE double greater(double a, double b) { return a > b ? a : b; }
INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double within_bounds(double value) { return lesser(1, greater(0, value)); }

/* out_i = the sum over j != i of gamma_ij w_j */
INLINE void of_others(const Layout *layout, Node at, const double *w, double *out)
{
  if (!at.couples) {
    double total = 0;
    EACH(i) total += w[i];
    EACH(i) out[i] = layout->gamma[0] * (total - w[i]);
    return;
  }
  const int32_t *couple = at.couples;
  EACH(i) {
    double sum = 0;
    for (int64_t j = 0; j < i; ++j) {
      double gamma = layout->gamma[*couple++];
      sum += gamma * w[j], out[j] += gamma * w[i];
    }
    out[i] = sum;
  }
}

/* Sets excess_i = (e_i - mean) / S, and returns 1/S. `mean` is that of e, weighted by eta^2. */
INLINE double stored_terms(const Layout *layout, Node at, const double *eta, double *excess,
                           double *mean)
{
  double total = TINY, weighted = 0;
  EACH(i) {
    excess[i] = layout->stored[layout->grains[at.p + i]];
    total += eta[i] * eta[i], weighted += excess[i] * eta[i] * eta[i];
  }
  *mean = weighted / total;
  EACH(i) excess[i] = (excess[i] - *mean) / total;
  return 1 / total;
}

/* The gradient of f, and the diagonal of its Hessian. */
INLINE void slopes(const Layout *layout, Node at, const double *eta, double *slope, double *curve)
{
  double squares[at.k], others[at.k];
  EACH(i) squares[i] = eta[i] * eta[i];
  of_others(layout, at, squares, others);
  EACH(i) {
    slope[i] = eta[i] * (squares[i] - 1 + 2 * others[i]);
    curve[i] = 3 * squares[i] - 1 + 2 * others[i];
  }
  if (layout->stored) {
    double excess[at.k], mean, share = stored_terms(layout, at, eta, excess, &mean);
    EACH(i) {
      slope[i] += 2 * eta[i] * excess[i];
      curve[i] += 2 * excess[i] * (1 - 4 * squares[i] * share);
    }
  }
}

/* The rest of that Hessian, times x. */
INLINE void coupling(const Layout *layout, Node at, const double *eta, const double *x, double *out)
{
  double w[at.k];
  EACH(i) w[i] = eta[i] * x[i];
  of_others(layout, at, w, out);
  if (layout->stored) {
    double excess[at.k], mean, share = stored_terms(layout, at, eta, excess, &mean);
    double plain = 0, weighted = 0;
    EACH(i) plain += w[i], weighted += excess[i] * w[i];
    EACH(i) out[i] -= share * (excess[i] * (plain - 2 * w[i]) + weighted);
  }
  EACH(i) out[i] *= 4 * eta[i];
}

/* The mean of the couples' `ease`, weighted by eta_i^2 eta_j^2. */
INLINE double ease(const Layout *layout, Node at, const double *eta)
{
  if (!at.couples)
    return layout->ease[0];
  double sum = 0, total = 0;
  const int32_t *couple = at.couples;
  EACH(i)
    for (int64_t j = 0; j < i; ++j) {
      double weight = (eta[i] * eta[i] + TINY) * (eta[j] * eta[j] + TINY);
      sum += weight * layout->ease[*couple++], total += weight;
    }
  return total > 0 ? sum / total : 1;
}

/* The matrix is diagonal + `edges` K's edges + `hessian` m H's coupling at `hat`, which may be none. */
typedef struct { double edges, hessian; } Factors;

INLINE void multiply_at(const Layout *layout, Node at, Factors factors, const double *hat,
                        const double *diagonal, const double *padded, double *restrict y)
{
  const double *x = padded + at.p;
  double around[at.k], coupled[at.k], weight = factors.hessian * layout->mass[at.n];
  EACH(i) around[i] = 0;
  for (int64_t e = 0; e < at.degree; ++e)
    EACH(i) around[i] += at.weights[e] * padded[at.links[i * at.degree + e]];
  EACH(i) y[at.p + i] = diagonal[at.p + i] * x[i] - factors.edges * around[i];
  if (hat && at.k > 1) {
    coupling(layout, at, hat + at.p, x, coupled);
    EACH(i) y[at.p + i] += weight * coupled[i];
  }
}

void multiply(const Layout *layout, const Factors *given, const double *hat, const double *diagonal,
              const double *padded, double *restrict y)
{
  Factors factors = *given;
  UNROLLED(multiply_at(layout, at, factors, hat, diagonal, padded, y))
}

/* y = m H's coupling at `hat`, times x. */
void couple(const Layout *layout, const double *hat, const double *x, double *y)
{
  SWEEP {
    coupling(layout, at, hat + at.p, x + at.p, y + at.p);
    EACH(i) y[at.p + i] *= layout->mass[at.n];
  }
}

typedef struct {
  double diffusion, theta, a, s1; /* as in schemes.py; an s1 below 0 is the local one */
  double lead;                    /* the share of the extrapolated change in the predictor */
  double past_1, past_2;          /* the weights of the last two changes in a polynomial */
  double tau;
} Step;

typedef struct { const double *now, *previous, *older, *k_eta, *drag; } Past;

INLINE double extrapolated(const Step *step, const Past *past, int64_t p)
{
  return step->past_1 * (past->now[p] - past->previous[p]) +
         step->past_2 * (past->previous[p] - past->older[p]);
}

INLINE double drag(const Layout *layout, Node at, const Past *past, const double *eta)
{
  return past->drag[at.n] / ease(layout, at, eta);
}

/* The force that a step uses where eta is `hat` plus `offset`, and the stabiliser's diagonal. */
INLINE void linearised(const Layout *layout, Node at, double s1, const double *hat,
                       const double *offset, double *force, double *stabiliser)
{
  double coupled[at.k];
  slopes(layout, at, hat, force, stabiliser);
  if (s1 < 0)
    coupling(layout, at, hat, offset, coupled);
  EACH(i) {
    stabiliser[i] = s1 < 0 ? stabiliser[i] : s1;
    force[i] += stabiliser[i] * offset[i] + (s1 < 0 ? coupled[i] : 0);
  }
}

typedef struct { double *hat, *diagonal, *rhs, *guess; } System;

INLINE void assemble_at(const Layout *layout, Node at, const Step *step, const Past *past, System out)
{
  double guess[at.k], hat[at.k], offset[at.k], force[at.k], stabiliser[at.k];
  EACH(i) {
    guess[i] = extrapolated(step, past, at.p + i);
    hat[i] = within_bounds(past->now[at.p + i] + step->lead * guess[i]);
    offset[i] = past->now[at.p + i] - hat[i];
  }
  linearised(layout, at, step->s1, hat, offset, force, stabiliser);
  double mass = layout->mass[at.n], inertia = step->a * drag(layout, at, past, hat);
  EACH(i) {
    int64_t p = at.p + i;
    out.hat[p] = hat[i], out.guess[p] = guess[i];
    out.diagonal[p] = inertia + step->theta * mass * stabiliser[i];
    out.rhs[p] = -step->diffusion * past->k_eta[p] - mass * force[i];
  }
}

/* The predictor, the system of schemes.py, and a guess. */
void assemble(const Layout *layout, const Step *given, const Past *past, double *hat,
              double *diagonal, double *rhs, double *guess)
{
  Step step = *given;
  UNROLLED(assemble_at(layout, at, &step, past, (System){hat, diagonal, rhs, guess}))
}

/* Sets `new` to eta + delta, within the bounds. Returns how many pairs a bound holds by more than
   `noise`, and sets by how much at most. */
int64_t advance(const Layout *layout, const double *now, const double *delta, double *new,
                const double *noise, double *overshoot)
{
  int64_t held = 0;
  double most = 0;
  for (int64_t p = 0; p < layout->starts[layout->nodes]; ++p) {
    double free = now[p] + delta[p], beyond = fabs(free - (new[p] = within_bounds(free)));
    held += beyond > *noise, most = beyond > most ? beyond : most;
  }
  *overshoot = most;
  return held;
}

typedef struct { double energy, integral, below, above, rim; } Measures;

/* `census` has, for each grain, its size and the number of nodes where it is the largest. */
typedef struct {
  const int16_t *budgets;
  int64_t rim;
  const int64_t *ids;
  double *k_eta, *squares, *owners, (*census)[2];
} Survey;

INLINE void measure_at(const Layout *layout, Node at, double diffusion, const double *padded,
                       Survey survey, Measures *found)
{
  double eta[at.k], k_eta[at.k], w[at.k], others[at.k], total = 0, density = 0.25, gradient = 0;
  double mass = layout->mass[at.n], most = -INFINITY;
  int64_t largest = 0;
  EACH(i) eta[i] = padded[at.p + i], k_eta[i] = 0;
  for (int64_t e = 0; e < at.degree; ++e)
    EACH(i) k_eta[i] += at.weights[e] * (eta[i] - padded[at.links[i * at.degree + e]]);
  EACH(i) {
    survey.k_eta[at.p + i] = k_eta[i], gradient += k_eta[i] * eta[i];
    total += w[i] = eta[i] * eta[i];
    largest += (i - largest) * (eta[i] > most + 1e-9); /* a tie is not left to rounding */
    most = greater(eta[i], most);
    found->below = greater(-eta[i], found->below);
    found->rim = greater(eta[i] * (survey.budgets[at.p + i] < survey.rim), found->rim);
  }
  of_others(layout, at, w, others);
  double share = mass / (total + TINY);
  EACH(i) {
    int32_t grain = layout->grains[at.p + i];
    density += w[i] * (w[i] / 4 - 0.5 + others[i] / 2);
    survey.census[grain][0] += share * w[i];
    if (layout->stored)
      found->energy += share * w[i] * layout->stored[grain];
  }
  found->energy += mass * density + diffusion / 2 * gradient;
  found->integral += mass * total, found->above = greater(most, found->above);
  survey.squares[at.n] = total;
  survey.owners[at.n] = at.k ? survey.ids[layout->grains[at.p + largest]] : -1;
  if (at.k)
    survey.census[layout->grains[at.p + largest]][1] += 1;
}

/* K eta, and at each node S and the id of the largest. `rim` is the greatest eta with a budget
   below the survey's. */
void measure(const Layout *layout, const double *diffusion, const double *padded,
             const Survey *survey, Measures *out)
{
  Measures found = {0, 0, -INFINITY, -INFINITY, 0};
  UNROLLED(measure_at(layout, at, *diffusion, padded, *survey, &found))
  *out = found;
}

typedef struct { double boundary, gap, change, lag, work, dissipation; } Error;

/* Sums of squares of the trial level's change and of its gap to the polynomial, and a measure of the
   boundaries. With `hat`, also of the motion that the stabilisers and the bounds held back. */
void error(const Layout *layout, const Step *step, const Past *past, const double *new,
           const double *hat, Error *out)
{
  Error found = {0};
  SWEEP {
    double mass = layout->mass[at.n], change[at.k];
    EACH(i) {
      int64_t p = at.p + i;
      double gap = (change[i] = new[p] - past->now[p]) - extrapolated(step, past, p);
      double slope = 4 * past->now[p] * (1 - past->now[p]);
      found.boundary += mass * slope * slope;
      found.gap += mass * gap * gap, found.change += mass * change[i] * change[i];
    }
    if (!hat)
      continue;
    double middle[at.k], offset[at.k], used[at.k], force[at.k], curve[at.k];
    EACH(i) {
      middle[i] = past->now[at.p + i] + step->theta * change[i];
      offset[i] = middle[i] - hat[at.p + i];
    }
    linearised(layout, at, step->s1, hat + at.p, offset, used, curve);
    slopes(layout, at, middle, force, curve);
    double inertia = drag(layout, at, past, middle) / step->tau;
    EACH(i) {
      double held = mass * (used[i] - force[i]) + (step->a * step->tau - 1) * inertia * change[i];
      double lag = (fabs(held) - 4e-15 * mass) / (inertia + step->theta * mass * fmax(curve[i], 0));
      found.lag += lag > 0 ? mass * lag * lag : 0;
      found.work += held * change[i], found.dissipation += inertia * change[i] * change[i];
    }
  }
  *out = found;
}

/* At each node, the largest rate of change that a bound does not hold, times the drag. */
void pushes(const Layout *layout, const double *diffusion, const double *now, const double *k_eta,
            double *out)
{
  SWEEP {
    const double *eta = now + at.p;
    double force[at.k], curve[at.k], most = 0;
    slopes(layout, at, eta, force, curve);
    EACH(i) {
      double push = -*diffusion * k_eta[at.p + i] - layout->mass[at.n] * force[i];
      most = (push > 0 ? eta[i] < 1 : eta[i] > 0) ? fmax(most, fabs(push)) : most;
    }
    out[at.n] = most * ease(layout, at, eta);
  }
}
