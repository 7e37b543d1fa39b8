/* Serves the controller "tank" from the emulated board, through two named pipes. */
#include <stdint.h>
#include <string.h>

#include "tank.h"

int semihost(int operation, const void *argument);
void stopwatch_start(void);
unsigned long stopwatch_read(void);

static uintptr_t open_pipe(const char *name, uintptr_t mode)
{
    const uintptr_t block[] = {(uintptr_t)name, mode, strlen(name)};
    return (uintptr_t)semihost(0x01, block);
}

static int transfer(int operation, uintptr_t file, void *data, uintptr_t size)
{
    const uintptr_t block[] = {file, (uintptr_t)data, size};
    return semihost(operation, block) == 0;
}

int main(void)
{
    enum { STEP, KEEP, BACK, INIT, APPLIED };
    static tank_state state, kept;
    const uintptr_t in = open_pipe("requests", 1), out = open_pipe("replies", 5);
    tank_real request[1 + TANK_NY + TANK_NR + TANK_NU], reply[2 + TANK_NU];
    tank_init(&state);
    while (transfer(0x06, in, request, sizeof request)) {
        const int command = (int)request[0];
        if (command == KEEP) kept = state;
        if (command == BACK) state = kept;
        if (command == INIT) tank_init(&state);
        if (command == APPLIED) tank_set_applied(&state, request + 1 + TANK_NY + TANK_NR);
        stopwatch_start();
        reply[0] = (tank_real)tank_step(&state, request + 1, request + 1 + TANK_NY, NULL, reply + 2);
        reply[1] = (tank_real)stopwatch_read();
        transfer(0x05, out, reply, sizeof reply);
    }
    return 0;
}
