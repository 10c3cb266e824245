// The few words in which CUDA C and OpenCL C differ. All that follows is the same text for both.
//
// A work-group has THREADS threads. They form teams of TEAM members, and a team serves one centre.
// SYNC orders the local memory of a cohort, which is a warp in CUDA and the group in OpenCL, and
// all teams of the cohort must reach it together. Where the device has shuffles, SPAN members swap
// values with SHUFFLE_XOR. Nothing else assumes that threads run in step.

#if DOUBLE_PRECISION
#ifdef __OPENCL_VERSION__
#pragma OPENCL EXTENSION cl_khr_fp64 : enable
#endif
typedef double real;
#define Real(number) number
#else
typedef float real;
#define Real(number) number##f
#endif
#define one Real(1.0)

#ifdef __OPENCL_VERSION__
#define DEVICE static inline __attribute__((always_inline))
#define GLOBAL __global
#define LOCAL __local
#define SHARED __local __attribute__((aligned(32)))
#ifdef __SPIR__  // Oclgrind cannot run what its compiler makes of an inlined restrict
#define RESTRICT
#else
#define RESTRICT restrict
#endif
#define THREAD ((int)get_local_id(0))
#define GROUP ((int)get_group_id(0))
#define GROUPS ((int)get_num_groups(0))
#define COHORT THREADS
#define SYNC barrier(CLK_LOCAL_MEM_FENCE)
#define SYNC_GROUP SYNC
#define COUNT(counter, step) atomic_add(counter, step)
#define FLOAT_OF_BITS(bits) as_float(bits)
typedef long Index;
#if DOUBLE_PRECISION
typedef double2 real2;
typedef double4 real4;
#else
typedef float2 real2;
typedef float4 real4;
#endif

#if defined(__AMDGCN__)
#define SPAN TEAM
DEVICE int swap_word(int word, int distance) {
  const int lane = __builtin_amdgcn_mbcnt_hi(~0u, __builtin_amdgcn_mbcnt_lo(~0u, 0));
  return __builtin_amdgcn_ds_bpermute(4 * (lane ^ distance), word);
}
#if DOUBLE_PRECISION
#define SHUFFLE_XOR(value, distance) \
  as_double((int2)(swap_word(as_int2(value).x, distance), swap_word(as_int2(value).y, distance)))
#else
#define SHUFFLE_XOR(value, distance) as_float(swap_word(as_int(value), distance))
#endif
#elif defined(cl_intel_subgroups) && defined(cl_intel_required_subgroup_size) && \
    !defined(POCL_DEVICE_ADDRESS_BITS)
// A sub-group of 32 would leave each thread half the registers.
#define SPAN (TEAM < 16 ? TEAM : 16)
#define SUB_GROUPS __attribute__((intel_reqd_sub_group_size(16)))
#define SHUFFLE_XOR(value, distance) intel_sub_group_shuffle_xor(value, (uint)(distance))
#endif
#ifndef SUB_GROUPS
#define SUB_GROUPS
#endif
#define KERNEL __kernel __attribute__((reqd_work_group_size(THREADS, 1, 1))) SUB_GROUPS void

#else
#define KERNEL extern "C" __global__ __launch_bounds__(THREADS) void
#define DEVICE __device__ __forceinline__
#define GLOBAL
#define LOCAL
#define SHARED __shared__ __align__(16)
#define RESTRICT __restrict__
#define THREAD ((int)threadIdx.x)
#define GROUP ((int)blockIdx.x)
#define GROUPS ((int)gridDim.x)
#define COHORT 32
#define SYNC __syncwarp()
#define SYNC_GROUP __syncthreads()
#define COUNT(counter, step) atomicAdd(counter, step)
#define FLOAT_OF_BITS(bits) __int_as_float(bits)
#define SPAN TEAM
#define SHUFFLE_XOR(value, distance) __shfl_xor_sync(~0u, value, distance)
typedef long long Index;
struct __align__(2 * sizeof(real)) real2 {
  real x, y;
};
struct __align__(16) real4 {
  real x, y, z, w;
};
#endif

#ifdef __x86_64__  // there it only slows the compiler
#define UNROLL_SOME _Pragma("unroll 1")
#elif defined(cl_intel_subgroups)  // more would spill
#define UNROLL_SOME _Pragma("unroll 2")
#else
#define UNROLL_SOME _Pragma("unroll 8")
#endif

#define TABLE GLOBAL const
#define INPUT(type) GLOBAL const type* RESTRICT
#define OUTPUT(type) GLOBAL type* RESTRICT

#define TEAMS (THREADS / TEAM)
#define OWN_TEAM ((int)((unsigned)THREAD / TEAM))
#define MEMBER ((int)((unsigned)THREAD % TEAM))
#define THREAD_IN_LAUNCH (GROUP * THREADS + THREAD)
#define TEAM_IN_LAUNCH (GROUP * TEAMS + OWN_TEAM)

// Work on a row's edges, which has no channels, goes to a squad of SQUAD threads.
#define SQUAD_IN_LAUNCH (GROUP * (THREADS / SQUAD) + (int)((unsigned)THREAD / SQUAD))
#define SEAT ((int)((unsigned)THREAD % SQUAD))

// The sum of a squad's values. `before` gets that of the seats below this one. The whole cohort
// must call it together. `pool` has a place for each thread of the group.
DEVICE real squad_sum(LOCAL real* pool, real value, real* before) {
  *before = 0;
#ifdef SPAN
#pragma unroll
  for (int distance = 1; distance < SQUAD; distance *= 2) {
    const real other = SHUFFLE_XOR(value, distance);
    *before += THREAD & distance ? other : 0;
    value += other;
  }
  return value;
#else
  pool[THREAD] = value;
  SYNC;
  real sum = 0;
  for (int seat = 0; seat < SQUAD; ++seat) {
    if (seat == SEAT) *before = sum;
    sum += pool[THREAD - SEAT + seat];
  }
  SYNC;
  return sum;
#endif
}

// `width` is a multiple of TEAM.
#define EACH_CHANNEL(c, width) \
  for (int c = MEMBER, left = (width); left > 0; c += TEAM, left -= TEAM)

// An array in local memory for each team. The gap spreads the teams over the banks.
#define TEAM_ARRAY(type, name, size)                 \
  SHARED type name##_of_group[TEAMS * ((size) + 4)]; \
  LOCAL type* const name = name##_of_group + OWN_TEAM * ((size) + 4)
