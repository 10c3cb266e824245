// The geometry of a centre's edges. It is computed with a thread for each edge, and then read one
// edge at a time by the convolution, which has a thread for each channel.

// Edges that a team measures at a time. More would take local memory from the L1 cache.
#define EDGES (DOUBLE_PRECISION ? TEAM : TEAM < 32 ? 2 * TEAM : 48)
#define FADE_WIDTH Real(0.15)

// An edge's record holds the weights of four knots, the scaled harmonics with 1 / length in the
// place of the first, and for the backward pass the slopes of the weights.
#define WEIGHT 0
#define HARMONIC 4
#define SLOPE (HARMONIC + (COMPONENTS(MAX_RANK) + 3) / 4 * 4)
#define FORWARD_RECORD SLOPE
#define BACKWARD_RECORD (SLOPE + 4)
#define QUAD(place) (*(LOCAL const real4*)(place))  // the record is read four values at a time

// A row of `width` reals, found with one wide product.
#define ROW(type, array, row, width) \
  ((GLOBAL const type*)((GLOBAL const char*)(array) + (Index)(row) * (int)((width) * sizeof(real))))

// The first of four knots of a cubic B-spline, with their weights and slopes.
DEVICE int locate(TABLE real* tables, real distance, real* weight, real* slope) {
  const real rate = tables[INTERVALS_PER_LENGTH];
  real position = distance * rate;
  position = position < INTERVALS ? position : INTERVALS;  // NaN too
  const int knot = min((int)position, INTERVALS - 1);
  const real t = position - knot, s = 1 - t, half_ = Real(0.5);
  weight[0] = s * s * s * (one / 6);
  weight[1] = t * t * (t * half_ - 1) + one * 2 / 3;
  weight[2] = s * s * (s * half_ - 1) + one * 2 / 3;
  weight[3] = t * t * t * (one / 6);
  slope[0] = -s * s * half_ * rate;
  slope[1] = t * (3 * t * half_ - 2) * rate;
  slope[2] = s * (2 - 3 * s * half_) * rate;
  slope[3] = t * t * half_ * rate;
  return knot;
}

// The most edges that a team of this cohort has, since its teams must take their steps together.
// The launch serves the centres from `first` to `end`.
DEVICE int most_edges(INPUT(int) offsets, int first, int end, int own) {
  if (COHORT == TEAM) return own;
  const int leader = first + TEAM_IN_LAUNCH - OWN_TEAM % (COHORT / TEAM);
  int most = 0;
  for (int centre = leader; centre < min(leader + COHORT / TEAM, end); ++centre)
    most = max(most, offsets[centre + 1] - offsets[centre]);
  return most;
}

// Fills the records of `count` edges. `links` gets each one's sender and its row in the spline.
DEVICE void measure(TABLE real* tables, INPUT(int) elements, int element, INPUT(int) senders,
                    INPUT(real) vectors, int count, int by_element, int record, LOCAL real* edges,
                    LOCAL int* links) {
#pragma unroll 1
  for (int e = MEMBER; e < count; e += TEAM) {
    const int sender = senders[e], other = elements[sender];
    const real x = vectors[3 * e], y = vectors[3 * e + 1], z = vectors[3 * e + 2];
    const real length = sqrt(x * x + y * y + z * z), inverse = 1 / length;
    LOCAL real* edge = edges + e * record;
    edge[HARMONIC] = inverse;
    fill_harmonics(edge + HARMONIC, x * inverse, y * inverse, z * inverse);

    // Inside `start` the distance that the spline sees smoothly stops falling.
    const real start = tables[FADE + element * ELEMENTS + other], width = start * FADE_WIDTH;
    const real depth = length < start ? fmin((start - length) / width, one) : 0;
    const real drop = depth * (depth * depth * (depth / 2 - 1) + 1);
    const real stretch = depth * depth * (2 * depth - 3) + 1;
    real weight[4], slope[4];
    const int knot = locate(tables, length < start ? start - drop * width : length, weight, slope);
#pragma unroll
    for (int k = 0; k < 4; ++k) {
      edge[WEIGHT + k] = weight[k];
      if (record == BACKWARD_RECORD) edge[SLOPE + k] = slope[k] * stretch;
    }
    links[2 * e] = sender;
    links[2 * e + 1] = knot + (by_element ? other * (INTERVALS + 3) : 0);
  }
}

// The gradient of an edge has four parts: by the direction, and by the length. Each member hands
// its channel's share of them to add_shares, which takes and returns a cursor. After every BATCH
// edges, collect must follow. Then `sums` is [edge][PARTIAL_SUMS][4].
#ifdef SPAN
#define BATCH EDGES
#define PARTIAL_SUMS (TEAM / SPAN)
#define SHARES 0

DEVICE LOCAL real* first_share(LOCAL real* shares, LOCAL real* sums) {
  return sums + (MEMBER / SPAN * 4 + MEMBER % 4);
}

// In the first two swaps a member gives half of its values away, which leaves it one to sum.
DEVICE LOCAL real* add_shares(LOCAL real* share, real x, real y, real z, real length) {
  const int odd = THREAD & 1, upper = THREAD & 2;
  const real xy = (odd ? y : x) + SHUFFLE_XOR(odd ? x : y, 1);
  const real zl = (odd ? length : z) + SHUFFLE_XOR(odd ? z : length, 1);
  real sum = (upper ? zl : xy) + SHUFFLE_XOR(upper ? xy : zl, 2);
#pragma unroll
  for (int distance = 4; distance < SPAN; distance *= 2) sum += SHUFFLE_XOR(sum, distance);
  if (MEMBER % SPAN < 4) *share += sum;
  return share + 4 * PARTIAL_SUMS;
}
DEVICE void collect(LOCAL const real* shares, int count, LOCAL real* sums) {}
#else
#define BATCH (DOUBLE_PRECISION ? 4 : 8)
#define PARTIAL_SUMS 1
#define SHARES (4 * BATCH * (TEAM + 1))  // the odd stride spreads the sums over the banks

DEVICE LOCAL real* first_share(LOCAL real* shares, LOCAL real* sums) { return shares + MEMBER; }

DEVICE LOCAL real* add_shares(LOCAL real* share, real x, real y, real z, real length) {
  share[0] = x, share[TEAM + 1] = y, share[2 * (TEAM + 1)] = z, share[3 * (TEAM + 1)] = length;
  return share + 4 * (TEAM + 1);
}
DEVICE void collect(LOCAL const real* shares, int count, LOCAL real* sums) {
  SYNC;
  for (int i = MEMBER; i < 4 * count; i += TEAM) {
    real sum = sums[i];
    UNROLL_SOME
    for (int other = 0; other < TEAM; ++other) sum += shares[i * (TEAM + 1) + other];
    sums[i] = sum;
  }
  SYNC;
}
#endif

// Clears the sums of `most` edges. Those beyond `count` only keep the team in step, and get links
// that are safe to follow.
DEVICE void begin_sums(int count, int most, LOCAL int* links, LOCAL real* sums) {
#pragma unroll 1
  for (int e = MEMBER; e < most; e += TEAM) {
#pragma unroll
    for (int i = 0; i < 4 * PARTIAL_SUMS; ++i) sums[4 * PARTIAL_SUMS * e + i] = 0;
    if (e >= count) links[2 * e] = links[2 * e + 1] = 0;
  }
}

// Turns `sums` into gradients by the edge vectors.
DEVICE void finish(LOCAL const real* edges, LOCAL const real* sums, INPUT(real) vectors, int count,
                   OUTPUT(real) gradients) {
#pragma unroll 1
  for (int e = MEMBER; e < count; e += TEAM) {
    const real inverse = edges[e * BACKWARD_RECORD + HARMONIC];
    real sum[4], direction[3];
#pragma unroll
    for (int i = 0; i < 4 * PARTIAL_SUMS; ++i)
      sum[i % 4] =
          i < 4 ? sums[4 * PARTIAL_SUMS * e + i] : sum[i % 4] + sums[4 * PARTIAL_SUMS * e + i];
    sum[0] /= 2, sum[1] /= 2;  // the generated code doubles these
    // Only the part of the direction's gradient across the edge counts.
    real along = sum[3];
#pragma unroll
    for (int a = 0; a < 3; ++a) {
      direction[a] = vectors[3 * e + a] * inverse;
      along -= sum[a] * inverse * direction[a];
    }
#pragma unroll
    for (int a = 0; a < 3; ++a) gradients[3 * e + a] += sum[a] * inverse + along * direction[a];
  }
}
