/* A long closed loop round the controller "tank", with every fault and every call of its interface.
 * Its inputs are exported within [-1, 1] and its moves within [-0.3, 0.3]. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "tank.h"

static unsigned long long seed = 1;

static double uniform(void)
{
    seed = seed * 6364136223846793005ull + 1442695040888963407ull;
    return (double)(seed >> 11) / 4503599627370496.0 - 1;
}

static int chance(double share)
{
    return uniform() < 2 * share - 1;
}

static tank_real spoilt(double value)
{
    const double bad[] = {NAN, INFINITY, -INFINITY, 3e38, -1e20, 1e-42, 1e4 * uniform(), value + 3 * uniform()};
    return (tank_real)(chance(0.02) ? bad[(int)(4 * (uniform() + 1))] : value);
}

int main(int count, char **arguments)
{
    static tank_state state;
    tank_real y[TANK_NY] = {0}, r[TANK_NR], d[TANK_ND + 1], u[TANK_NU] = {0}, low[TANK_NU], high[TANK_NU];
    double x[TANK_NY] = {0}, level = 0, before[TANK_NU], least = -1, most = 1;
    long k, statuses[6] = {0};
    int i, stuck = 0, free_move = 1;
    tank_init(&state);
    for (k = 0; k < atol(arguments[count - 1]); k++) {
        tank_status status;
        level = chance(0.01) ? uniform() * (chance(0.2) ? 5 : 0.5) : level;
        stuck = chance(0.002) ? 30 : stuck - (stuck > 0);
        for (i = 0; i < TANK_NY; i++) {
            x[i] = 0.9 * x[i] + 0.1 * u[i % TANK_NU];
            y[i] = stuck ? y[i] : spoilt(x[i] + 0.01 * uniform());
        }
        for (i = 0; i < TANK_NR; i++) r[i] = spoilt(level);
        for (i = 0; i < TANK_ND; i++) d[i] = spoilt(0.1 * level);
        if (chance(0.002)) {
            const tank_real a = spoilt(uniform() - 0.6), b = spoilt(uniform() + 0.6);
            for (i = 0; i < TANK_NU; i++) low[i] = a, high[i] = b;
            if (tank_set_limits(&state, TANK_INPUT_LIMITS, low, high) == TANK_OK) {
                least = fmax(a, -1), most = fmin(b, 1);
            }
        }
        if (chance(0.002)) tank_set_limits(&state, TANK_OUTPUT_LIMITS, chance(0.5) ? NULL : y, chance(0.5) ? NULL : r);
        if (chance(0.001)) tank_reset(&state, y, u, d);
        if (chance(0.0005)) tank_init(&state), least = -1, most = 1, free_move = 1;
        for (i = 0; i < TANK_NU; i++) before[i] = fmin(fmax(u[i], least), most);
        if (k / 1000 % 4 == 0 || chance(0.01)) tank_prepare(&state, r, d);
        status = k / 1000 % 4 == 0 || chance(0.01) ? tank_feedback(&state, y, u) : tank_step(&state, y, r, d, u);
        statuses[status]++;
        for (i = 0; i < TANK_NU; i++) {
            if (!(u[i] >= least && u[i] <= most && (free_move || fabs(u[i] - before[i]) <= 0.3 + 1e-6))) {
                printf("step %ld: u[%d] = %g after %g\n", k, i, (double)u[i], before[i]);
                return 1;
            }
        }
        free_move = 0;
    }
    for (i = 0; i < 6; i++) printf("%ld ", statuses[i]);
    return 0;
}
