#define _GNU_SOURCE
#include "parallel.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <unistd.h>

enum { MAX_THREADS = 256 };

typedef struct {
    sdc_job *job;
    void *context;
    size_t jobs;
    atomic_size_t next_job;
    atomic_uint next_worker;
} job_queue;

static size_t usable_cores(void) {
#ifdef CPU_COUNT
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed) == 0)
        return (size_t)CPU_COUNT(&allowed);
#endif
    const long online = sysconf(_SC_NPROCESSORS_ONLN);
    return online > 0 ? (size_t)online : 1;
}

uint32_t sdc_thread_count(uint32_t requested, size_t jobs) {
    size_t threads = requested ? requested : usable_cores();
    if (threads > MAX_THREADS)
        threads = MAX_THREADS;
    if (threads > jobs)
        threads = jobs;
    return threads ? (uint32_t)threads : 1;
}

static void *work(void *argument) {
    job_queue *queue = argument;
    const uint32_t worker = atomic_fetch_add(&queue->next_worker, 1);
    for (size_t index; (index = atomic_fetch_add(&queue->next_job, 1)) < queue->jobs;)
        queue->job(queue->context, index, worker);
    return NULL;
}

void sdc_parallel_for(size_t jobs, uint32_t threads, sdc_job *job, void *context) {
    job_queue queue = {.job = job, .context = context, .jobs = jobs};
    pthread_t helpers[MAX_THREADS];
    uint32_t started = 0;
    while (started + 1 < threads && started < MAX_THREADS &&
           pthread_create(&helpers[started], NULL, work, &queue) == 0)
        started++;
    work(&queue);
    while (started)
        pthread_join(helpers[--started], NULL);
}
