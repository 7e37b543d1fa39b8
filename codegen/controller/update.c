#include "controller/update.h"
#include "controller/inputs.h"
#include "controller/limits.h"
#include "controller/step.h"
#include "linalg/matrix.h"

static unsigned long rtmpc_word(const unsigned char *bytes)
{
    return bytes[0] | (unsigned long)bytes[1] << 8 | (unsigned long)bytes[2] << 16 | (unsigned long)bytes[3] << 24;
}

/* By the Adler-32 checksum. */
static int rtmpc_is_intact(const unsigned char *data, unsigned long size)
{
    unsigned long a = 1, b = 0, i;
    if (!data || size != RTMPC_MODEL_BYTES || rtmpc_word(data) != RTMPC_SIGNATURE) {
        return 0;
    }
    for (i = 8; i < size; i++) {
        a = (a + data[i]) % 65521;
        b = (b + a) % 65521;
    }
    return rtmpc_word(data + 4) == (b << 16 | a);
}

RTMPC_PRIVATE void rtmpc_load_tables(const unsigned char *data)
{
    size_t table, i;
    data += 8;
    for (table = 0; table < RTMPC_TABLES; table++) {
        for (i = 0; i < rtmpc_tables[table].size; i++, data += sizeof(rtmpc_real)) {
            rtmpc_real value;
            memcpy(&value, data, sizeof value);
            if (rtmpc_tables[table].real) {
                rtmpc_tables[table].real[i] = value;
            } else {
                rtmpc_tables[table].index[i] = (rtmpc_index)value;
            }
        }
    }
}

rtmpc_status rtmpc_set_model(rtmpc_state *state, const void *parameters, unsigned long size,
                             const rtmpc_real *y, const rtmpc_real *u, const rtmpc_real *disturbances)
{
    if (!rtmpc_is_intact(parameters, size)) {
        return RTMPC_REFUSED;
    }
    if (!rtmpc_can_reset(y, u, disturbances)) {
        return RTMPC_BAD_MEASUREMENT;
    }
    rtmpc_load_limits(state);
    rtmpc_load_tables(parameters);
    rtmpc_forget(state);
    /* Limits that were tightened stay so, in the new model's scales. */
    memcpy(state->limits.centre, rtmpc_u_centre, sizeof state->limits.centre);
    if (!rtmpc_tighten(state, 0, RTMPC_NU, state->limits.least, state->limits.most)) {
        rtmpc_follow_bounds(state);
    }
    rtmpc_note_input(state, u);
    return rtmpc_reset(state, y, u, disturbances);
}
