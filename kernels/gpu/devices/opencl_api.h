// The part of OpenCL 1.2 that we call. A test includes Khronos's own header first, and holds every
// signature and number here against it.
#pragma once

#include <cstddef>
#include <cstdint>

#include "shared_library.h"

// clang-format off
#define ICTP_OPENCL_NUMBERS(X) \
  X(cl_int, kClMemoryFailure, CL_MEM_OBJECT_ALLOCATION_FAILURE, -4) \
  X(cl_int, kClOutOfResources, CL_OUT_OF_RESOURCES, -5) \
  X(cl_int, kClOutOfHostMemory, CL_OUT_OF_HOST_MEMORY, -6) \
  X(cl_int, kClInvalidBufferSize, CL_INVALID_BUFFER_SIZE, -61) \
  X(cl_ulong, kClCpu, CL_DEVICE_TYPE_CPU, 2) \
  X(cl_ulong, kClGpu, CL_DEVICE_TYPE_GPU, 4) \
  X(cl_ulong, kClAllTypes, CL_DEVICE_TYPE_ALL, 0xFFFFFFFF) \
  X(cl_ulong, kClReadWrite, CL_MEM_READ_WRITE, 1) \
  X(cl_ulong, kClOnHost, CL_MEM_ALLOC_HOST_PTR, 16) \
  X(cl_ulong, kClMapRead, CL_MAP_READ, 1) \
  X(cl_ulong, kClMapWrite, CL_MAP_WRITE, 2) \
  X(cl_uint, kClPlatformVersion, CL_PLATFORM_VERSION, 0x0901) \
  X(cl_uint, kClPlatformName, CL_PLATFORM_NAME, 0x0902) \
  X(cl_uint, kClType, CL_DEVICE_TYPE, 0x1000) \
  X(cl_uint, kClComputeUnits, CL_DEVICE_MAX_COMPUTE_UNITS, 0x1002) \
  X(cl_uint, kClLargestBuffer, CL_DEVICE_MAX_MEM_ALLOC_SIZE, 0x1010) \
  X(cl_uint, kClMemorySize, CL_DEVICE_GLOBAL_MEM_SIZE, 0x101F) \
  X(cl_uint, kClName, CL_DEVICE_NAME, 0x102B) \
  X(cl_uint, kClDriverVersion, CL_DRIVER_VERSION, 0x102D) \
  X(cl_uint, kClExtensions, CL_DEVICE_EXTENSIONS, 0x1030) \
  X(cl_uint, kClPlatform, CL_DEVICE_PLATFORM, 0x1031) \
  X(cl_uint, kClUnifiedMemory, CL_DEVICE_HOST_UNIFIED_MEMORY, 0x1035) \
  X(cl_uint, kClUuid, CL_DEVICE_UUID_KHR, 0x106A) \
  X(cl_uint, kClPciAddress, CL_DEVICE_PCI_BUS_INFO_KHR, 0x410F) \
  X(cl_uint, kClAmdTopology, CL_DEVICE_TOPOLOGY_AMD, 0x4037) \
  X(cl_uint, kClBinarySizes, CL_PROGRAM_BINARY_SIZES, 0x1165) \
  X(cl_uint, kClBinaries, CL_PROGRAM_BINARIES, 0x1166) \
  X(cl_uint, kClBuildLog, CL_PROGRAM_BUILD_LOG, 0x1183)

#define ICTP_OPENCL_FUNCTIONS(X) \
  X(cl_int, clGetPlatformIDs, (cl_uint, cl_platform_id*, cl_uint*)) \
  X(cl_int, clGetPlatformInfo, (cl_platform_id, cl_uint, size_t, void*, size_t*)) \
  X(cl_int, clGetDeviceIDs, (cl_platform_id, cl_ulong, cl_uint, cl_device_id*, cl_uint*)) \
  X(cl_int, clGetDeviceInfo, (cl_device_id, cl_uint, size_t, void*, size_t*)) \
  X(cl_context, clCreateContext, (const intptr_t*, cl_uint, const cl_device_id*, \
                                  void (*)(const char*, const void*, size_t, void*), void*, cl_int*)) \
  X(cl_command_queue, clCreateCommandQueue, (cl_context, cl_device_id, cl_ulong, cl_int*)) \
  X(cl_int, clReleaseCommandQueue, (cl_command_queue)) \
  X(cl_mem, clCreateBuffer, (cl_context, cl_ulong, size_t, void*, cl_int*)) \
  X(cl_int, clReleaseMemObject, (cl_mem)) \
  X(cl_int, clEnqueueWriteBuffer, (cl_command_queue, cl_mem, cl_uint, size_t, size_t, const void*, \
                                   cl_uint, const cl_event*, cl_event*)) \
  X(cl_int, clEnqueueReadBuffer, (cl_command_queue, cl_mem, cl_uint, size_t, size_t, void*, \
                                  cl_uint, const cl_event*, cl_event*)) \
  X(void*, clEnqueueMapBuffer, (cl_command_queue, cl_mem, cl_uint, cl_ulong, size_t, size_t, \
                                cl_uint, const cl_event*, cl_event*, cl_int*)) \
  X(cl_int, clEnqueueUnmapMemObject, (cl_command_queue, cl_mem, void*, cl_uint, const cl_event*, \
                                      cl_event*)) \
  X(cl_int, clEnqueueMarkerWithWaitList, (cl_command_queue, cl_uint, const cl_event*, cl_event*)) \
  X(cl_int, clEnqueueBarrierWithWaitList, (cl_command_queue, cl_uint, const cl_event*, cl_event*)) \
  X(cl_int, clReleaseEvent, (cl_event)) \
  X(cl_program, clCreateProgramWithSource, (cl_context, cl_uint, const char**, const size_t*, cl_int*)) \
  X(cl_program, clCreateProgramWithBinary, (cl_context, cl_uint, const cl_device_id*, const size_t*, \
                                            const unsigned char**, cl_int*, cl_int*)) \
  X(cl_int, clBuildProgram, (cl_program, cl_uint, const cl_device_id*, const char*, \
                             void (*)(cl_program, void*), void*)) \
  X(cl_int, clGetProgramInfo, (cl_program, cl_uint, size_t, void*, size_t*)) \
  X(cl_int, clGetProgramBuildInfo, (cl_program, cl_device_id, cl_uint, size_t, void*, size_t*)) \
  X(cl_int, clReleaseProgram, (cl_program)) \
  X(cl_kernel, clCreateKernel, (cl_program, const char*, cl_int*)) \
  X(cl_int, clReleaseKernel, (cl_kernel)) \
  X(cl_int, clSetKernelArg, (cl_kernel, cl_uint, size_t, const void*)) \
  X(cl_int, clEnqueueNDRangeKernel, (cl_command_queue, cl_kernel, cl_uint, const size_t*, \
                                     const size_t*, const size_t*, cl_uint, const cl_event*, cl_event*)) \
  X(cl_int, clFlush, (cl_command_queue)) \
  X(cl_int, clFinish, (cl_command_queue))
// clang-format on

namespace ictp::gpu {

#ifndef CL_VERSION_1_2
using cl_int = int32_t;
using cl_uint = uint32_t;
using cl_ulong = uint64_t;
using cl_platform_id = struct _cl_platform_id*;
using cl_device_id = struct _cl_device_id*;
using cl_context = struct _cl_context*;
using cl_command_queue = struct _cl_command_queue*;
using cl_mem = struct _cl_mem*;
using cl_program = struct _cl_program*;
using cl_kernel = struct _cl_kernel*;
using cl_event = struct _cl_event*;
#endif

#define ICTP_DEFINE_NUMBER(type, name, official, value) constexpr type name = value;
ICTP_OPENCL_NUMBERS(ICTP_DEFINE_NUMBER)
#undef ICTP_DEFINE_NUMBER

struct OpenClApi {
  explicit OpenClApi(void* library){
      ICTP_OPENCL_FUNCTIONS(ICTP_LOAD_FUNCTION)} ICTP_OPENCL_FUNCTIONS(ICTP_DECLARE_FUNCTION)
};

}  // namespace ictp::gpu
