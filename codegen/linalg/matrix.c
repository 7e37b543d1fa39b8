#include "linalg/matrix.h"

RTMPC_PRIVATE_INLINE int rtmpc_row_length(const rtmpc_matrix *m, int i)
{
    return (int)m->start[i + 1] - (int)m->start[i];
}

RTMPC_PRIVATE rtmpc_real rtmpc_row_dot(const rtmpc_matrix *m, int i, const rtmpc_real *x)
{
    return rtmpc_dot(m->values + m->start[i], x + m->first[i], rtmpc_row_length(m, i));
}

RTMPC_PRIVATE void rtmpc_row_add(const rtmpc_matrix *m, int i, rtmpc_real factor, rtmpc_real *restrict x)
{
    const rtmpc_real *row = m->values + m->start[i];
    const int n = rtmpc_row_length(m, i);
    rtmpc_real *to = x + m->first[i];
    int j;
    RTMPC_EACH(j, n) to[j] += factor * row[j];
}
