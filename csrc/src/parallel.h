/* Shares independent jobs among threads. */
#ifndef SDC_PARALLEL_H
#define SDC_PARALLEL_H

#include <stddef.h>
#include <stdint.h>

/* `worker` is below the thread count, so it can index scratch memory. */
typedef void sdc_job(void *context, size_t index, uint32_t worker);

/* Resolves a caller's thread count (0: every usable core) to between 1 and `jobs`. */
uint32_t sdc_thread_count(uint32_t requested, size_t jobs);

/* Runs every job once and waits. The caller works too, so a refused thread only costs time. */
void sdc_parallel_for(size_t jobs, uint32_t threads, sdc_job *job, void *context);

#endif
