// What a team does with the features of one centre. A tensor is [component][channel], and a thread
// reads only the channels that it wrote itself, so only local memory needs barriers.

// The size of a team's local memory.
#define POOL ((2 * MAX_RANK + 1) * TEAM)

// A launch serves the centres from `first` to `end`. A surplus team in the last group keeps in step
// with the others: it has no edges, and its part of `scratch` stands in for all else that it owns.
#define THIS_CENTRE                                                                    \
  const int is_live = first + TEAM_IN_LAUNCH < end;                                    \
  const int centre = min(first + TEAM_IN_LAUNCH, end - 1), element = elements[centre]; \
  GLOBAL real* const own = scratch + (Index)TEAM_IN_LAUNCH * SCRATCH
#define OWN_ROW(array, width) (is_live ? (array) + (Index)centre * (width) : own)
#define IS_LEADER (is_live && MEMBER == 0)

// The sum of all members' values, for every member.
DEVICE real team_sum(LOCAL real* pool, real value) {
#if SPAN == TEAM
#pragma unroll
  for (int distance = 1; distance < TEAM; distance *= 2) value += SHUFFLE_XOR(value, distance);
  return value;
#else
  pool[MEMBER] = value;
  SYNC;
  real sum = 0;
  UNROLL_SOME
  for (int other = 0; other < TEAM; ++other) sum += pool[other];
  SYNC;
  return sum;
#endif
}

// Each of `outputs` tensors of the rank is, or gains, the sum of `inputs` tensors times a matrix.
// `matrices` is [output][input][from / 4][to][4], so that one load brings four weights.
DEVICE void dense(LOCAL real* pool, int rank, GLOBAL const real* input, int inputs, int from,
                  TABLE real* matrices, GLOBAL real* output, int outputs, int to, int add) {
  const int rows = 2 * rank + 1;
  const unsigned chunks_in = from / TEAM, chunks_out = to / TEAM;
#pragma unroll 1
  for (unsigned o = 0; o < outputs * chunks_out; ++o) {
    const int column = o % chunks_out * TEAM + MEMBER;
    GLOBAL real* target = output + (o / chunks_out * rows * to + column);
    TABLE real4* weights =
        (TABLE real4*)matrices + (o / chunks_out * inputs * from / 4 * to + column);
    real sums[2 * MAX_RANK + 1];
#pragma unroll
    for (int m = 0; m <= 2 * MAX_RANK; ++m) sums[m] = m < rows && add ? target[m * to] : 0;
#pragma unroll 1
    for (unsigned i = 0; i < inputs * chunks_in; ++i, weights += TEAM / 4 * to) {
      GLOBAL const real* source =
          input + (i / chunks_in * rows * from + i % chunks_in * TEAM + MEMBER);
#pragma unroll
      for (int m = 0; m <= 2 * MAX_RANK; ++m) {
        if (m < rows) pool[m * TEAM + MEMBER] = source[m * from];
      }
      SYNC;
      UNROLL_SOME
      for (int k = 0; k < TEAM / 4; ++k) {
        const real4 weight = weights[k * to];
#pragma unroll
        for (int m = 0; m <= 2 * MAX_RANK; ++m) {
          if (m >= rows) continue;
          LOCAL const real* four = pool + m * TEAM + 4 * k;
          sums[m] = sums[m] + four[0] * weight.x + four[1] * weight.y + four[2] * weight.z +
                    four[3] * weight.w;
        }
      }
      SYNC;
    }
#pragma unroll
    for (int m = 0; m <= 2 * MAX_RANK; ++m) {
      if (m < rows) target[m * to] = sums[m];
    }
  }
}

// Runs `step(l)` with a constant l for each rank up to `top`.
#define EACH_RANK(top, step) \
  step(0);                   \
  if (top >= 1) step(1);     \
  if (top >= 2) step(2);     \
  if (top >= 3) step(3);     \
  if (top >= 4) step(4)

// One matrix for each rank up to `top`.
#define MAP_RANK(l)                                                                               \
  dense(pool, l, input + l * l * from, 1, from, matrices + l * from * to, output + l * l * to, 1, \
        to, add)
DEVICE void map_ranks(LOCAL real* pool, int top, GLOBAL const real* input, int from,
                      TABLE real* matrices, GLOBAL real* output, int to, int add) {
  EACH_RANK(top, MAP_RANK);
}

// The identity between `low` and `high`, which levels off over `width`. Multiplies `slope`.
DEVICE real level_off(real x, real low, real high, real width, real* slope) {
  if (!(x < low || x > high)) return x;
  const real edge = x < low ? low : high, t = tanh((x - edge) / width);
  *slope *= 1 - t * t;
  return edge + width * t;
}

// Half of an edge's core energy. `pull` gets the slope of that over the length.
DEVICE real core_energy(TABLE real* tables, int pair, INPUT(real) vector, real* pull) {
  const real length = sqrt(vector[0] * vector[0] + vector[1] * vector[1] + vector[2] * vector[2]);
  real weight[4], slope[4], value = 0, change = 0;
  TABLE real* row = tables + CORE + pair * (INTERVALS + 3) + locate(tables, length, weight, slope);
#pragma unroll
  for (int k = 0; k < 4; ++k) {
    value += weight[k] * row[k];
    change += slope[k] * row[k];
  }
  const real energy = value / (2 * length);
  *pull = (change / 2 - energy) / (length * length);
  return energy;
}

// The atom's bounded energy above its element energy. Starts the edges' gradients with the core's
// share, and sets `seed` to the slope by the readouts.
DEVICE real close_energy(LOCAL real* pool, TABLE real* tables, INPUT(int) elements, int element,
                         INPUT(int) senders, INPUT(real) vectors, int count, real learned,
                         OUTPUT(real) gradients, real* seed) {
  real core = 0;
#pragma unroll 1
  for (int e = MEMBER; e < count; e += TEAM) {
    real pull;
    core += core_energy(tables, element * ELEMENTS + elements[senders[e]], vectors + 3 * e, &pull);
    gradients[3 * e] = pull;
  }
  core = team_sum(pool, core);
  TABLE real* bound = tables + BOUND + 5 * element;
  real inner = 1, outer = 1;
  const real total = level_off(learned, bound[0], bound[1], bound[2], &inner) + core;
  const real energy = level_off(total, bound[3], total, bound[4], &outer);
#pragma unroll 1
  for (int e = MEMBER; e < count; e += TEAM) {
    const real pull = gradients[3 * e] * outer;
#pragma unroll
    for (int a = 0; a < 3; ++a) gradients[3 * e + a] = pull * vectors[3 * e + a];
  }
  *seed = inner * outer;
  return energy;
}

#if HAS_GRADE
// `descriptors` is [centre][layer][LATENT].
KERNEL grade_atoms(TABLE real* RESTRICT tables, INPUT(int) elements, int first, int end,
                   INPUT(real) descriptors, GLOBAL real* scratch, OUTPUT(real) grades) {
  TEAM_ARRAY(real, pool, POOL);
  THIS_CENTRE;
  const int width = LAYERS * LATENT;
  GLOBAL real* centred = own + width;
  EACH_CHANNEL(c, width)
  centred[c] = descriptors[(Index)centre * width + c] - tables[GRADE_CENTRE + element * width + c];
  dense(pool, 0, centred, 1, width, tables + GRADE_MAP + (Index)element * width * width, own, 1,
        width, 0);
  real square = 0;
  EACH_CHANNEL(c, width) square += own[c] * own[c];
  square = team_sum(pool, square);
  if (IS_LEADER) grades[centre] = sqrt(square);
}
#endif
