/* Maubach's bisection of simplices, from roots whose corners are in one global order.

   A vertex is known by a hash of its two parents, so all ranks agree on it without a message. Its
   `key` is made in the same way from the vertices that periodic images stand for, and is the same
   for all its images. A mesh is a set of keys: a cell is split if the midpoint of its refinement
   edge is in the set. A vertex is `open` if another rank or an image may have it too. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

typedef int64_t Key;

static uint64_t mixed(uint64_t z)
{
  z = (z + 1) * 0x9E3779B97F4A7C15u;
  z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9u;
  z = (z ^ z >> 27) * 0x94D049BB133111EBu;
  return z ^ z >> 31;
}

/* Positive, and above the number of any coarse vertex. */
static Key between(Key a, Key b) { return mixed(mixed(a) + mixed(b)) >> 2 | (Key)1 << 62; }

typedef struct { Key key; int64_t value; } Slot; /* the value is stored plus one; 0 is empty */
typedef struct { Slot *slots; int64_t room, count; } Table;

static Slot *slot(const Table *table, Key key)
{
  uint64_t i = (uint64_t)key * 0x9E3779B97F4A7C15u >> 20;
  while (table->slots[i &= table->room - 1].value && table->slots[i].key != key)
    ++i;
  return table->slots + i;
}

static int64_t find(const Table *table, Key key) { return table->room ? slot(table, key)->value - 1 : -1; }

/* 1 if the key is new, 0 if not, and -1 if memory has run out. */
static int put(Table *table, Key key, int64_t value)
{
  if (2 * table->count >= table->room) {
    Table larger = {0, table->room ? 4 * table->room : 1024, table->count};
    if (!(larger.slots = calloc(larger.room, sizeof(Slot))))
      return -1;
    for (int64_t i = 0; i < table->room; ++i)
      if (table->slots[i].value)
        *slot(&larger, table->slots[i].key) = table->slots[i];
    free(table->slots);
    *table = larger;
  }
  Slot *place = slot(table, key);
  if (place->value)
    return 0;
  *place = (Slot){key, value + 1};
  return ++table->count, 1;
}

/* Puts the midpoint in the corners of both children. The refinement edge is from 0 to k. */
#define HALVES(first, second, corners, k, middle)                                                  \
  for (int j = 0; j < k; ++j)                                                                      \
    second.corners[j] = first.corners[j + 1];                                                      \
  first.corners[k] = second.corners[k] = middle

typedef struct { Key key[4]; float distance[4], goal[4]; uint8_t open[4]; int generation; } Cell;

typedef struct {
  int dimension, deepest, is_full, is_planted;
  int64_t budget, leaf_count, leaf_room, news_count, news_room;
  Table split, known;
  Cell *leaves; /* those that a neighbour could force to split */
  Key *news;    /* open vertices that other ranks have not been told of */
  const double *wishes; /* for each known vertex: depth, distance and goal, as in `Wishes` */
  double band;
} Forest;

static void *grown(Forest *forest, void *items, int64_t count, int64_t *room, size_t size)
{
  if (count < *room)
    return items;
  void *larger = realloc(items, (2 * *room + 1024) * size);
  if (!larger)
    return forest->is_full = 1, items;
  *room = 2 * *room + 1024;
  return larger;
}

static int has_hanging_vertex(const Forest *forest, const Cell *cell)
{
  for (int i = 0; i < forest->dimension; ++i)
    for (int j = i + 1; j <= forest->dimension; ++j)
      if (find(&forest->split, between(cell->key[i], cell->key[j])) >= 0)
        return 1;
  return 0;
}

/* Splits as wished up to the generation `finest`. Only after all wishes does it split as needed, or
   those for the halves would count or not by the order of the roots, and so by the ranks. */
static void descend(Forest *forest, Cell cell, int least, int finest)
{
  int d = forest->dimension, k = d - cell.generation % d;
  if (forest->is_full || cell.generation >= forest->deepest)
    return;
  Key key = between(cell.key[0], cell.key[k]);
  float distance = (cell.distance[0] + cell.distance[k]) / 2, goal = (cell.goal[0] + cell.goal[k]) / 2;
  double depth = least;
  if (cell.generation < finest) {
    float nearest = INFINITY, lowest = INFINITY;
    for (int j = 0; j <= d; ++j)
      nearest = fminf(nearest, cell.distance[j]), lowest = fminf(lowest, cell.goal[j]);
    depth = nearest < forest->band ? finest : fmax(depth, lowest);
    int64_t row = find(&forest->known, key);
    if (row >= 0) {
      const double *wish = forest->wishes + 3 * row;
      depth = fmax(depth, wish[0]);
      if (wish[1] == wish[1])
        distance = wish[1], goal = wish[2];
    }
  }
  if (depth <= cell.generation && !(forest->is_planted && has_hanging_vertex(forest, &cell))) {
    forest->leaves = grown(forest, forest->leaves, forest->leaf_count, &forest->leaf_room, sizeof cell);
    if (!forest->is_full)
      forest->leaves[forest->leaf_count++] = cell;
    return;
  }
  int open = cell.open[0] & cell.open[k], added = put(&forest->split, key, 0);
  forest->is_full |= added < 0 || forest->split.count > forest->budget;
  if (added > 0 && open) {
    forest->news = grown(forest, forest->news, forest->news_count, &forest->news_room, sizeof key);
    if (!forest->is_full)
      forest->news[forest->news_count++] = key;
  }
  ++cell.generation;
  Cell other = cell;
  HALVES(cell, other, key, k, key);
  HALVES(cell, other, open, k, open);
  HALVES(cell, other, distance, k, distance);
  HALVES(cell, other, goal, k, goal);
  descend(forest, cell, least, finest);
  descend(forest, other, least, finest);
}

/* Roots and their corners are rows of `keys`, `open`, `least` and `finest`. */
Forest *plant(int64_t dimension, int64_t deepest, int64_t budget, int64_t roots, const Key *keys,
              const uint8_t *open, const int64_t *least, const int64_t *finest, int64_t wished,
              const Key *wished_keys, const double *wishes, const double *band)
{
  Forest *forest = calloc(1, sizeof(Forest));
  *forest = (Forest){.dimension = dimension, .deepest = deepest, .budget = budget, .wishes = wishes, .band = *band};
  for (int64_t row = 0; row < wished; ++row)
    forest->is_full |= put(&forest->known, wished_keys[row], row) < 0;
  for (int64_t root = 0; root < roots; ++root) {
    Cell cell = {0};
    for (int j = 0; j <= dimension; ++j) {
      int64_t row = find(&forest->known, cell.key[j] = *keys++);
      int is_known = row >= 0 && wishes[3 * row + 1] == wishes[3 * row + 1];
      cell.open[j] = *open++;
      cell.distance[j] = is_known ? wishes[3 * row + 1] : INFINITY;
      cell.goal[j] = is_known ? wishes[3 * row + 2] : 0;
    }
    descend(forest, cell, least[root], finest[root]);
  }
  forest->is_planted = 1;
  return forest;
}

/* Takes in the vertices of other ranks, and splits until no vertex hangs. Returns how many
   vertices there are to tell the others of, or -1 if the mesh is beyond the budget. */
int64_t conform(Forest *forest, int64_t count, const Key *keys)
{
  for (int64_t i = 0; i < count; ++i)
    forest->is_full |= put(&forest->split, keys[i], 0) < 0;
  for (int64_t before = -1; before != forest->split.count && !forest->is_full;) {
    before = forest->split.count;
    for (int64_t i = forest->leaf_count - 1; i >= 0; --i)
      if (has_hanging_vertex(forest, forest->leaves + i)) {
        Cell cell = forest->leaves[i];
        forest->leaves[i] = forest->leaves[--forest->leaf_count];
        descend(forest, cell, 0, 0);
      }
  }
  return forest->is_full ? -1 : forest->news_count;
}

void take_news(Forest *forest, Key *keys)
{
  while (forest->news_count)
    *keys++ = forest->news[--forest->news_count];
}

void fell(Forest *forest)
{
  free(forest->split.slots), free(forest->known.slots), free(forest->leaves), free(forest->news);
  free(forest);
}

static int64_t count_leaves(const Forest *forest, Cell cell)
{
  int d = forest->dimension, k = d - cell.generation++ % d;
  Key key = between(cell.key[0], cell.key[k]);
  if (cell.generation > forest->deepest || find(&forest->split, key) < 0)
    return 1;
  Cell other = cell;
  HALVES(cell, other, key, k, key);
  return count_leaves(forest, cell) + count_leaves(forest, other);
}

void count(const Forest *forest, int64_t roots, const Key *keys, int64_t *leaves)
{
  for (int64_t root = 0; root < roots; ++root) {
    Cell cell = {0};
    for (int j = 0; j <= forest->dimension; ++j)
      cell.key[j] = *keys++;
    leaves[root] = count_leaves(forest, cell);
  }
}

/* The arrays of `Trees`. Cells come depth first, and `middles` has the vertex of each split. */
typedef struct {
  Key *ids, *keys;
  uint8_t *open;
  int32_t *parents;
  double *points;
  int32_t *cells;
  uint8_t *generations, *supports;
  int32_t *middles;
} Arrays;
typedef struct { Arrays to; Table index; const Forest *forest; int has_failed; } Harvest;
/* A corner's support has a bit for each corner of the root that it is a mean of. */
typedef struct { int32_t vertex[4]; uint8_t support[4]; int generation, is_flipped; } Leaf;

static int32_t vertex(Harvest *harvest, Key id, Key key, int open, const double *a, const double *b,
                      int32_t first, int32_t second)
{
  int64_t found = find(&harvest->index, id), v = harvest->index.count;
  if (found >= 0)
    return found;
  if (put(&harvest->index, id, v) < 0)
    return harvest->has_failed = 1, 0;
  Arrays *to = &harvest->to;
  to->ids[v] = id, to->keys[v] = key, to->open[v] = open;
  to->parents[2 * v] = first, to->parents[2 * v + 1] = second;
  for (int axis = 0; axis < 3; ++axis)
    to->points[3 * v + axis] = (a[axis] + b[axis]) / 2;
  return v;
}

static void gather(Harvest *harvest, Leaf leaf)
{
  Arrays *to = &harvest->to;
  int d = harvest->forest->dimension, k = d - leaf.generation % d;
  int32_t a = leaf.vertex[0], b = leaf.vertex[k];
  Key key = between(to->keys[a], to->keys[b]);
  if (harvest->has_failed)
    return;
  if (leaf.generation >= harvest->forest->deepest || find(&harvest->forest->split, key) < 0) {
    for (int j = 0; j <= d; ++j) {
      int corner = j < 2 ? j ^ leaf.is_flipped : j; /* the root's own orientation */
      *to->cells++ = leaf.vertex[corner], *to->supports++ = leaf.support[corner];
    }
    *to->generations++ = leaf.generation;
    return;
  }
  int32_t middle = *to->middles++ = vertex(harvest, between(to->ids[a], to->ids[b]), key,
      to->open[a] & to->open[b], to->points + 3 * a, to->points + 3 * b, a, b);
  uint8_t support = leaf.support[0] | leaf.support[k];
  ++leaf.generation;
  Leaf other = leaf;
  other.is_flipped ^= k % 2;
  HALVES(leaf, other, vertex, k, middle);
  HALVES(leaf, other, support, k, support);
  gather(harvest, leaf);
  gather(harvest, other);
}

/* Returns the number of vertices, or -1. Parents come before their midpoint. */
int64_t harvest(const Forest *forest, int64_t roots, const Key *ids, const Key *keys,
                const uint8_t *open, const double *points, const uint8_t *is_flipped, const Arrays *to)
{
  Harvest state = {.to = *to, .forest = forest};
  for (int64_t root = 0; root < roots; ++root) {
    Leaf leaf = {.is_flipped = is_flipped[root]};
    for (int j = 0; j <= forest->dimension; ++j, points += 3) {
      leaf.vertex[j] = vertex(&state, *ids++, *keys++, *open++, points, points, -1, -1);
      leaf.support[j] = 1 << j;
    }
    gather(&state, leaf);
  }
  free(state.index.slots);
  return state.has_failed ? -1 : state.index.count;
}

typedef struct { const uint8_t *generations; const int32_t *middles; const double *goals; } Walk;

static double deepest_below(Walk *walk, int generation, double *depths)
{
  if (*walk->generations == generation)
    return ++walk->generations, *walk->goals++;
  int32_t middle = *walk->middles++;
  double first = deepest_below(walk, generation + 1, depths);
  double depth = fmax(first, deepest_below(walk, generation + 1, depths));
  depths[middle] = fmax(depths[middle], depth);
  return depth;
}

/* For each vertex, the highest goal of any leaf below the cells that it has split. */
void depths(int64_t roots, const uint8_t *generations, const int32_t *middles, const double *goals,
            double *depths)
{
  Walk walk = {generations, middles, goals};
  while (roots--)
    deepest_below(&walk, 0, depths);
}

static uint8_t *cut_below(Walk *walk, int generation, int cut, const uint8_t *is_lacking, uint8_t *to)
{
  if (*walk->generations == generation)
    return ++walk->generations, *to = cut < generation ? cut : generation, to + 1;
  if (is_lacking[*walk->middles++] && generation < cut)
    cut = generation;
  to = cut_below(walk, generation + 1, cut, is_lacking, to);
  return cut_below(walk, generation + 1, cut, is_lacking, to);
}

/* For each leaf, the generation of its first ancestor whose midpoint is lacking, or its own. */
void cut_back(int64_t roots, const uint8_t *generations, const int32_t *middles,
              const uint8_t *is_lacking, uint8_t *to)
{
  Walk walk = {generations, middles, 0};
  while (roots--)
    to = cut_below(&walk, 0, UINT8_MAX, is_lacking, to);
}

void fill(int64_t count, const int32_t *parents, const uint8_t *is_lacking, double *values)
{
  for (int64_t v = 0; v < count; ++v)
    if (is_lacking[v])
      values[v] = (values[parents[2 * v]] + values[parents[2 * v + 1]]) / 2;
}

/* Lowers each distance to that along the edges from any other, as far as `reach`. */
void spread(int64_t corners, int64_t count, const int32_t *cells, const double *points,
            double *distance, const double *reach)
{
  for (int changed = 1, backwards = 0; changed; backwards ^= 1) {
    changed = 0;
    for (int64_t c = 0; c < count; ++c) {
      const int32_t *cell = cells + corners * (backwards ? count - 1 - c : c);
      for (int i = 0; i < corners; ++i)
        for (int j = 0; distance[cell[i]] < *reach && j < corners; ++j)
          if (distance[cell[i]] < distance[cell[j]]) {
            const double *a = points + 3 * cell[i], *b = points + 3 * cell[j];
            double x = a[0] - b[0], y = a[1] - b[1], z = a[2] - b[2];
            double through = distance[cell[i]] + sqrt(x * x + y * y + z * z);
            if (through < distance[cell[j]])
              distance[cell[j]] = through, changed = 1;
          }
    }
  }
}

/* The least and the greatest value on each cell. */
void ranges(int64_t corners, int64_t count, const int32_t *cells, const double *values,
            double *least, double *greatest)
{
  for (int64_t c = 0; c < count; ++c, cells += corners) {
    double low = values[cells[0]], high = low;
    for (int j = 1; j < corners; ++j) {
      double value = values[cells[j]];
      low = value < low ? value : low, high = value > high ? value : high;
    }
    least[c] = low, greatest[c] = high;
  }
}
