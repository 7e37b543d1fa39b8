/* What the timing program of any cost and constraints is given: a typical measurement, and
 * parameters and disturbances over RTMPC_SCENE_ROWS samples. */
#ifndef RTMPC_SCENE_H
#define RTMPC_SCENE_H

#include "controller/compiler.h"

#ifndef RTMPC_SCENE_ROWS /* the program defines them before this */
#define RTMPC_SCENE_ROWS 2
extern const rtmpc_real rtmpc_scene_y[], rtmpc_scene_parameters[], rtmpc_scene_d[];
#endif

#endif
