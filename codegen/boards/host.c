/* A stopwatch for this computer, in nanoseconds. */
#define _POSIX_C_SOURCE 199309L
#include <time.h>

static struct timespec started;

void stopwatch_start(void)
{
    clock_gettime(CLOCK_MONOTONIC, &started);
}

unsigned long stopwatch_read(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (unsigned long)(now.tv_sec - started.tv_sec) * 1000000000ul + (unsigned long)(now.tv_nsec - started.tv_nsec);
}
