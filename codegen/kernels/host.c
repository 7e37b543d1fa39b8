/* What Python calls. It follows a controller's own source in one translation unit, and is no part
 * of an export. One buffer, io, holds u, y, the references and the measured disturbances. */

#define RTMPC_IO_Y RTMPC_NU
#define RTMPC_IO_REFERENCE (RTMPC_IO_Y + RTMPC_NY)
#define RTMPC_IO_D (RTMPC_IO_REFERENCE + RTMPC_NR * (RTMPC_HAS_PREVIEW ? RTMPC_HORIZON : 1))

void host_layout(long long *out)
{
    out[0] = sizeof(rtmpc_state);
    out[1] = sizeof((rtmpc_state *)0)->result;
    out[2] = offsetof(rtmpc_state, result.parameters);
    out[3] = offsetof(rtmpc_state, result.unknowns);
    out[4] = offsetof(rtmpc_state, result.plan);
    out[5] = offsetof(rtmpc_state, result.solved);
    out[6] = offsetof(rtmpc_state, result.iterations);
    out[7] = offsetof(rtmpc_state, result.side);
}

void host_init(void *state)
{
    rtmpc_init(state);
}

void host_forget(void *state)
{
    rtmpc_forget(state);
}

void host_free(void *state)
{
#if RTMPC_ACADOS
    rtmpc_free(state);
#else
    (void)state;
#endif
}

int host_step(void *state, void *buffer)
{
    rtmpc_real *io = buffer;
#if RTMPC_HAS_PREVIEW
    return rtmpc_step_preview(state, io + RTMPC_IO_Y, io + RTMPC_IO_REFERENCE, io + RTMPC_IO_D, io);
#else
    return rtmpc_step(state, io + RTMPC_IO_Y, io + RTMPC_IO_REFERENCE, io + RTMPC_IO_D, io);
#endif
}

int host_reset(void *state, void *buffer)
{
    rtmpc_real *io = buffer;
    return rtmpc_reset(state, io + RTMPC_IO_Y, io, io + RTMPC_IO_D);
}

int host_set_applied(void *state, void *buffer)
{
    return rtmpc_set_applied(state, buffer);
}

/* The same step, with its own duration in seconds. */
int host_timed_step(void *state, void *buffer, double *seconds)
{
    struct timespec before, after;
    int status;
    clock_gettime(CLOCK_MONOTONIC, &before);
    status = host_step(state, buffer);
    clock_gettime(CLOCK_MONOTONIC, &after);
    *seconds = (double)(after.tv_sec - before.tv_sec) + 1e-9 * (double)(after.tv_nsec - before.tv_nsec);
    return status;
}
