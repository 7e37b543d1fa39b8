/* What Python calls. It follows a controller's own source in one translation unit, and is no part
 * of an export. One buffer, io, holds u, y, the references and the measured disturbances. */
#ifndef RTMPC_HOST_H
#define RTMPC_HOST_H

#include "controller/compiler.h"

#endif
