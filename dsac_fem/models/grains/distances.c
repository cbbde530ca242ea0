/* The distances that give the grains their first profiles. This follows layout.h. */

/* One sweep each way towards |grad d| = 1, where d is the signed distance to a grain's boundary. The
   upwind square of the gradient at a node is the sum over its edges of -K (d - d_other)^2 / m, for
   the other ends that are nearer. Pairs whose `side` is 0 keep their distance, and the others
   only come nearer. Returns the number of those that have come nearer by more than `least`. */
int64_t distances(const Layout *layout, const int8_t *sides, const double *least, double *padded)
{
  int64_t changed = 0;
  const int32_t *links = layout->links;
  for (int64_t turn = 0; turn < 2 * layout->nodes; ++turn) {
    int is_back = turn >= layout->nodes;
    int64_t n = is_back ? 2 * layout->nodes - 1 - turn : turn;
    int64_t degree = layout->edge_starts[n + 1] - layout->edge_starts[n];
    int64_t first = layout->starts[n], count = layout->starts[n + 1] - first;
    const double *weights = layout->weights + layout->edge_starts[n];
    links -= is_back * count * degree;
    for (int64_t i = 0; i < count; ++i) {
      double side = sides[first + i], old = side * padded[first + i], near[degree + 1], w[degree + 1];
      int64_t used = 0;
      for (int64_t e = 0; side && e < degree; ++e) {
        double other = side * padded[links[i * degree + e]];
        if (weights[e] > 0 && other < old) {
          int64_t at = used++;
          for (; at && near[at - 1] > other; --at)
            near[at] = near[at - 1], w[at] = w[at - 1];
          near[at] = other, w[at] = weights[e];
        }
      }
      double d = INFINITY, a = 0, b = 0, c = -layout->mass[n];
      for (int64_t e = 0; e < used && near[e] < d; ++e) {
        double gap = near[e] - near[0];
        a += w[e], b += w[e] * gap, c += w[e] * gap * gap;
        d = near[0] + (b + sqrt(fmax(b * b - a * c, 0))) / a;
      }
      if (d < old) {
        changed += old - d > *least;
        padded[first + i] = side * d;
      }
    }
    links += !is_back * count * degree;
  }
  return changed;
}
