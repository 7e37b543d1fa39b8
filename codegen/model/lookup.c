#include "model/lookup.h"

RTMPC_PRIVATE int rtmpc_find_cell(const rtmpc_real *grid, int count, rtmpc_real x)
{
    int first = 0, cells = count - 1;
    while (cells > 1) { /* the same number of halvings for every x */
        const int half = cells / 2;
        first += x >= grid[first + half] ? half : 0;
        cells -= half;
    }
    return first;
}
