/* New constants at run time.
 *
 * They come as the design's signature, a checksum, and then every table in order, all as reals.
 * Some are indices, so nothing is taken from data that fails either check. */
#ifndef RTMPC_UPDATE_H
#define RTMPC_UPDATE_H

#include "controller/compiler.h"

RTMPC_PRIVATE void rtmpc_load_tables(const unsigned char *data);

#endif
